package rangeindex

import (
	"encoding/binary"
	"encoding/json"
	"errors"
	"math"
	"strconv"
	"strings"

	"github.com/michord/michord"
)

// KeyType is what an index's keys are.
type KeyType string

// The types of key.
const (
	Int    KeyType = "int"    // see IntKey
	String KeyType = "string" // see StringKey
	Geo    KeyType = "geo"    // see GeoKey
)

// Key is an integer, a string or a location. The zero Key is none of them. Keys may be
// compared with ==. In JSON a key is a number, a string, {"lat", "lon"} or null.
type Key struct {
	typ      KeyType
	number   int64
	text     string
	location michord.Location
}

// IntKey returns the key n.
func IntKey(n int64) Key { return Key{typ: Int, number: n} }

// StringKey returns the key s. Strings are ordered by the bytes of their UTF-8.
func StringKey(s string) Key { return Key{typ: String, text: s} }

// GeoKey returns the key of a location, in degrees.
func GeoKey(lat, lon float64) Key {
	// Adding zero turns -0 into 0, so that equal keys are stored alike.
	return Key{typ: Geo, location: michord.Location{Lat: lat + 0, Lon: lon + 0}}
}

// ParseKey parses what [Key.String] writes for a key of that type. Use [Index.Check] to learn
// whether an index can hold the key.
func ParseKey(typ KeyType, text string) (Key, error) {
	switch typ {
	case String:
		return StringKey(text), nil
	case Int:
		n, err := strconv.ParseInt(strings.TrimSpace(text), 10, 64)
		if err != nil {
			return Key{}, michord.ErrInvalid.Errorf("%.40q is not a key of an int index: write a whole number that fits in 64 bits", text)
		}
		return IntKey(n), nil
	case Geo:
		first, second, _ := strings.Cut(text, ",")
		lat, latErr := strconv.ParseFloat(strings.TrimSpace(first), 64)
		lon, lonErr := strconv.ParseFloat(strings.TrimSpace(second), 64)
		if latErr != nil || lonErr != nil {
			return Key{}, michord.ErrInvalid.Errorf("%.60q is not a key of a geo index: write LAT,LON in degrees, such as 48.86,2.35", text)
		}
		return GeoKey(lat, lon), nil
	}
	return Key{}, errKeyType(typ)
}

func errKeyType(typ KeyType) error {
	return michord.ErrInvalid.Errorf("%.20q is not a type of key: use int, string or geo", typ)
}

// Type is the key's type, which is empty for the zero Key.
func (k Key) Type() KeyType { return k.typ }

// Int is the value of an Int key, and otherwise zero.
func (k Key) Int() int64 { return k.number }

// Location is the value of a Geo key, and otherwise zero.
func (k Key) Location() michord.Location { return k.location }

// String is a String key itself, an Int key in decimal, or a Geo key as LAT,LON.
func (k Key) String() string {
	switch k.typ {
	case Int:
		return strconv.FormatInt(k.number, 10)
	case Geo:
		return strconv.FormatFloat(k.location.Lat, 'f', -1, 64) + "," + strconv.FormatFloat(k.location.Lon, 'f', -1, 64)
	}
	return k.text
}

// MarshalJSON implements [json.Marshaler].
func (k Key) MarshalJSON() ([]byte, error) {
	switch k.typ {
	case Int:
		return json.Marshal(k.number)
	case String:
		return json.Marshal(k.text)
	case Geo:
		return json.Marshal(k.location)
	}
	return []byte("null"), nil
}

// UnmarshalJSON implements [json.Unmarshaler].
func (k *Key) UnmarshalJSON(text []byte) (err error) {
	switch {
	case string(text) == "null":
		*k = Key{}
	case strings.HasPrefix(string(text), `"`):
		*k = Key{typ: String}
		err = json.Unmarshal(text, &k.text)
	case strings.HasPrefix(string(text), "{"):
		var c coordinates
		if err = json.Unmarshal(text, &c); err == nil {
			*k, err = c.key()
		}
	default:
		*k, err = ParseKey(Int, string(text))
	}
	return err
}

// coordinates is a location in JSON. Its fields are pointers, to tell a missing number from
// zero.
type coordinates struct {
	Lat *float64 `json:"lat,omitempty"`
	Lon *float64 `json:"lon,omitempty"`
}

func (c coordinates) key() (Key, error) {
	if c.Lat == nil || c.Lon == nil {
		return Key{}, michord.ErrInvalid.Errorf(`a place needs both "lat" and "lon"`)
	}
	return GeoKey(*c.Lat, *c.Lon), nil
}

// pack returns the key's stored form. That leaves out the type, which the manifest has.
func (k Key) pack() []byte {
	switch k.typ {
	case Int:
		return binary.AppendVarint(nil, k.number)
	case Geo:
		b := binary.BigEndian.AppendUint64(make([]byte, 0, 16), math.Float64bits(k.location.Lat))
		return binary.BigEndian.AppendUint64(b, math.Float64bits(k.location.Lon))
	}
	return []byte(k.text)
}

func unpackKey(typ KeyType, b []byte) (Key, error) {
	switch n, size := binary.Varint(b); {
	case typ == String:
		return StringKey(string(b)), nil
	case typ == Int && size > 0 && size == len(b):
		return IntKey(n), nil
	case typ == Geo && len(b) == 16:
		return GeoKey(math.Float64frombits(binary.BigEndian.Uint64(b)), math.Float64frombits(binary.BigEndian.Uint64(b[8:]))), nil
	}
	return Key{}, errors.New("a key is malformed")
}
