package itemfile

import (
	"bytes"
	"encoding/json"
	"fmt"
	"strings"
)

// field is a member of a JSON object.
type field struct {
	name  string
	value json.RawMessage
}

// object is a JSON object that keeps its order.
type object []field

// parseObject reports false for anything but an object. Where the text is cut
// short it also returns the fields so far, the last perhaps with no value.
func parseObject(text []byte) (o object, ok bool) {
	decoder := json.NewDecoder(bytes.NewReader(text))
	if token, _ := decoder.Token(); token != json.Delim('{') {
		return nil, false
	}
	for decoder.More() {
		token, err := decoder.Token()
		name, isName := token.(string)
		if err != nil || !isName {
			return o, false
		}
		o = append(o, field{name: name})
		if decoder.Decode(&o[len(o)-1].value) != nil {
			return o, false
		}
	}
	return o, true
}

// find returns the place of the field with the first of these names, in any case, or -1.
func (o object) find(names ...string) int {
	for _, name := range names {
		for i, f := range o {
			if strings.EqualFold(strings.TrimSpace(f.name), name) {
				return i
			}
		}
	}
	return -1
}

// at is nil for the place -1.
func (o object) at(place int) json.RawMessage {
	if place < 0 {
		return nil
	}
	return o[place].value
}

func (o object) get(name string) json.RawMessage { return o.at(o.find(name)) }

// MarshalJSON implements [json.Marshaler].
func (o object) MarshalJSON() ([]byte, error) {
	text := []byte("{")
	for i, f := range o {
		if i > 0 {
			text = append(text, ',')
		}
		text = append(append(appendString(text, f.name), ':'), f.value...)
	}
	return append(text, '}'), nil
}

// textOf is a string's content, nothing for null, and any other value as JSON.
func textOf(value json.RawMessage) (text string) {
	if bytes.HasPrefix(value, []byte(`"`)) || isNull(value) {
		_ = json.Unmarshal(value, &text) // it has been parsed once
		return text
	}
	return string(compact(value))
}

func isNull(value json.RawMessage) bool { return len(value) == 0 || string(value) == "null" }

func compact(value json.RawMessage) json.RawMessage {
	var b bytes.Buffer
	_ = json.Compact(&b, value) // it has been parsed once
	return b.Bytes()
}

// appendString appends valid UTF-8 as a JSON string. It is several times as
// fast as json.Marshal, and does not escape HTML.
func appendString(text []byte, s string) []byte {
	text = append(text, '"')
	for _, b := range []byte(s) {
		switch {
		case b == '"' || b == '\\':
			text = append(text, '\\', b)
		case b < ' ':
			text = fmt.Appendf(text, `\u%04x`, b)
		default:
			text = append(text, b)
		}
	}
	return append(text, '"')
}

// names is those that are taken, in lower case.
type names map[string]bool

// unique takes name, or if need be "name 2" and so on.
func (taken names) unique(name string) string {
	free := name
	for n := 2; taken[strings.ToLower(free)]; n++ {
		free = fmt.Sprint(name, " ", n)
	}
	taken[strings.ToLower(free)] = true
	return free
}
