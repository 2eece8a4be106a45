package table

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
)

// jsonChunk is how much the decoder is given at once. It is small because
// finding a line number scans what the decoder has yet to use.
const jsonChunk = 4 << 10

var errLongElement = fmt.Errorf("a value in the JSON is longer than %d MiB, which is the limit", maxElementBytes>>20)

// jsonStream is a JSON decoder that knows its line, and holds one bounded value
// at a time.
type jsonStream struct {
	decoder  *json.Decoder
	text     io.Reader
	lineEnds int  // in all that the decoder was given
	given    int  // bytes since the last token or value
	tooLong  bool // never cleared, because Decoder.More drops the error
	unread   bytes.Buffer
}

func newJSONStream(text io.Reader) *jsonStream {
	s := &jsonStream{text: TidyJSON(text)}
	s.decoder = json.NewDecoder(s)
	return s
}

// Read feeds the decoder. White space is given all at once, because the decoder
// scans a run of it from the start after each read.
func (s *jsonStream) Read(p []byte) (n int, err error) {
	if s.tooLong = s.tooLong || s.given > maxElementBytes; s.tooLong {
		return 0, errLongElement
	}
	for blank := true; blank && err == nil && n < len(p); {
		var more int
		more, err = s.text.Read(p[n:min(len(p), n+jsonChunk)])
		blank = len(bytes.TrimSpace(p[n:n+more])) == 0
		n += more
	}
	s.given += n
	s.lineEnds += countLineEnds(p[:n])
	return n, err
}

func (s *jsonStream) token() (json.Token, error) {
	s.given = 0
	return s.decoder.Token()
}

func (s *jsonStream) value() (json.RawMessage, error) {
	s.given = 0
	var value json.RawMessage
	err := s.decoder.Decode(&value)
	return value, err
}

// ahead is what the decoder was given and has not used.
func (s *jsonStream) ahead() []byte {
	s.unread.Reset()
	_, _ = s.unread.ReadFrom(s.decoder.Buffered()) // from memory to memory
	return s.unread.Bytes()
}

// line is the one on which the last token or value ended.
func (s *jsonStream) line() int { return 1 + s.lineEnds - countLineEnds(s.ahead()) }

// explain turns a failure of the decoder into an error for the user. It returns nil for nil.
func (s *jsonStream) explain(err error) error {
	var syntax *json.SyntaxError
	switch {
	case err == nil:
		return nil
	case errors.Is(err, io.EOF), errors.Is(err, io.ErrUnexpectedEOF), errors.Is(err, errGzipCut):
		return &CutError{Line: 1 + s.lineEnds}
	case errors.As(err, &syntax):
		return fmt.Errorf("at or after line %d: the JSON is not valid (%w): correct it", s.line(), err)
	}
	return fmt.Errorf("after line %d: %w", s.line(), err)
}
