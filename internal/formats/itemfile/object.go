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

// object is a JSON object that keeps the order of its fields.
type object []field

// parseObject parses a JSON object, and reports false for anything else. If the text is
// truncated it also returns the fields so far, of which the last may have no value.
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

// find returns the index of the field that has the earliest of these names, ignoring case, or
// -1.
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

// at returns the value of the field at an index, or nil for -1.
func (o object) at(index int) json.RawMessage {
	if index < 0 {
		return nil
	}
	return o[index].value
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

// textOf returns a string's content, the empty string for null, and any other value as JSON.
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

// nameSet is the names that are taken, in lower case.
type nameSet map[string]bool

// unique reserves and returns name or, if that is taken, "name 2" and so on.
func (taken nameSet) unique(name string) string {
	free := name
	for n := 2; taken[strings.ToLower(free)]; n++ {
		free = fmt.Sprint(name, " ", n)
	}
	taken[strings.ToLower(free)] = true
	return free
}
