package table

import (
	"bufio"
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"regexp"
	"strings"

	"golang.org/x/text/transform"
)

// maxElementBytes limits one element of a JSON list, and also the other fields of the object
// that holds the list.
const maxElementBytes = 1 << 20

// Element is one value of a JSON list, the counterpart of a table's row.
type Element struct {
	Line int // on which it begins
	JSON []byte
	// Listed is false for an object that stands by itself, as in JSON Lines.
	Listed bool
}

// CutError says that JSON is truncated. The elements before that point were valid.
type CutError struct{ Line int }

func (e *CutError) Error() string {
	return fmt.Sprintf("line %d: the JSON is cut short: send or save it again", e.Line)
}

// A bracket alone is not enough: "[draft] positions" is a title.
var jsonStart = regexp.MustCompile(`^\s*(?:\{|\[\s*[\[\]{])`)

// IsJSON reports whether text, which comes from [Decode], opens an object or a
// list of them. It consumes nothing.
func IsJSON(text *bufio.Reader) bool {
	// Any error is returned again by the next read.
	start, _ := text.Peek(jsonChunk)
	tidied, _, _ := transform.Bytes(&jsonTidier{}, start) // it refuses nothing
	return jsonStart.Match(tidied)
}

// ReadJSON calls each with the elements of a list, which is either bare or under key in an
// object. Several lists may follow one another, and an object without the key is itself an
// element. It accepts the same deviations from JSON as [TidyJSON]. An error from each is
// returned as it is.
func ReadJSON(text *bufio.Reader, key string, each func(Element) error) error {
	s := newJSONStream(text)
	for first := true; ; first = false {
		token, err := s.token()
		switch {
		case errors.Is(err, io.EOF) && first:
			return errors.New("there is no JSON: the text is empty")
		case errors.Is(err, io.EOF):
			return nil
		case err != nil:
			return s.explain(err)
		case token == json.Delim('['):
			err = s.list(each)
		case token == json.Delim('{'):
			err = s.object(key, each)
		default:
			err = fmt.Errorf("line %d: the JSON is not an object: write {%q: [...]}", s.line(), key)
		}
		if err != nil {
			return err
		}
	}
}

// list reads from after a list's opening bracket.
func (s *jsonStream) list(each func(Element) error) error {
	for s.decoder.More() {
		value, err := s.value()
		if err != nil {
			return s.explain(err)
		}
		if err := each(Element{Line: s.line() - countLineEnds(value), JSON: value, Listed: true}); err != nil {
			return err
		}
	}
	_, err := s.token()
	return s.explain(err)
}

// object reads from after an object's opening brace.
func (s *jsonStream) object(key string, each func(Element) error) error {
	line, listed := s.line(), false
	others, size := map[string]json.RawMessage{}, 0
	for s.decoder.More() {
		token, err := s.token()
		if err != nil {
			return s.explain(err)
		}
		name, _ := token.(string) // a key always is one
		if strings.EqualFold(name, key) {
			if err := s.listUnder(key, each); err != nil {
				return err
			}
			listed = true
			continue
		}
		if others[name], err = s.value(); err != nil {
			return s.explain(err)
		}
		if size += len(name) + len(others[name]); size > maxElementBytes {
			return s.explain(errLongElement)
		}
	}
	if _, err := s.token(); err != nil || listed {
		return s.explain(err)
	}
	whole, err := json.Marshal(others)
	if err != nil {
		return s.explain(err)
	}
	return each(Element{Line: line, JSON: whole})
}

func (s *jsonStream) listUnder(key string, each func(Element) error) error {
	switch token, err := s.token(); {
	case err != nil || token == nil:
		return s.explain(err)
	case token != json.Delim('['):
		return fmt.Errorf("line %d: %q is not a list: write {%[2]q: [...]}", s.line(), key)
	}
	return s.list(each)
}

func countLineEnds(text []byte) int { return bytes.Count(text, []byte("\n")) }
