package rangeindex

import (
	"bytes"
	"encoding/json"
	"unicode/utf8"

	"github.com/michord/michord"
)

// Item is what an index holds. Its key and its ID together identify it, so any
// number of items may share either. In JSON it is {"id", "key", "value"} or
// {"id", "lat", "lon", "value"}.
type Item struct {
	// ID is any UTF-8, and may be empty.
	ID string
	// Key is of the index's type.
	Key Key
	// Value is any JSON, or empty.
	Value json.RawMessage
}

func (it Item) check() error {
	switch {
	case len(it.ID) > MaxIDBytes:
		return michord.ErrInvalid.Errorf("the id is %d bytes long: the limit is %d", len(it.ID), MaxIDBytes)
	case !utf8.ValidString(it.ID):
		return michord.ErrInvalid.Errorf("the id %q is not valid UTF-8", it.ID)
	case len(it.Value) > MaxValueBytes:
		return michord.ErrInvalid.Errorf("the value of item %q is %d bytes long: the limit is %d", it.ID, len(it.Value), MaxValueBytes)
	case len(it.Value) > 0 && (!json.Valid(it.Value) || !utf8.Valid(it.Value)):
		return michord.ErrInvalid.Errorf("the value of item %q is not JSON in UTF-8", it.ID)
	}
	return nil
}

type itemJSON struct {
	ID  string `json:"id"`
	Key Key    `json:"key,omitzero"`
	coordinates
	Value json.RawMessage `json:"value"`
}

// MarshalJSON implements [json.Marshaler].
func (it Item) MarshalJSON() ([]byte, error) {
	doc := itemJSON{ID: it.ID, Key: it.Key}
	if it.Key.typ == Geo {
		doc.Key, doc.Lat, doc.Lon = Key{}, &it.Key.location.Lat, &it.Key.location.Lon
	}
	if len(it.Value) > 0 {
		doc.Value = it.Value
	}
	// Leave HTML escaping to the caller's encoder. Here it could take a value past its size limit.
	var b bytes.Buffer
	encoder := json.NewEncoder(&b)
	encoder.SetEscapeHTML(false)
	err := encoder.Encode(doc)
	return b.Bytes(), err
}

// UnmarshalJSON implements [json.Unmarshaler]. It refuses unknown fields.
func (it *Item) UnmarshalJSON(text []byte) (err error) {
	var doc itemJSON
	decoder := json.NewDecoder(bytes.NewReader(text))
	decoder.DisallowUnknownFields()
	if err := decoder.Decode(&doc); err != nil {
		return err
	}
	*it = Item{ID: doc.ID, Key: doc.Key}
	if string(doc.Value) != "null" {
		it.Value = doc.Value
	}
	switch {
	case doc.coordinates == coordinates{}:
	case doc.Key != Key{}:
		err = michord.ErrInvalid.Errorf(`item %.60q has both a "key" and a place: give one`, doc.ID)
	default:
		it.Key, err = doc.key()
	}
	return err
}
