package table

import (
	"errors"
	"fmt"
	"io"

	"github.com/michord/michord"
)

// Source tells a file that could not be read from one that is wrong.
type Source struct {
	r   io.Reader
	err error
}

// NewSource watches r for failures. Pass the result to [Decode].
func NewSource(r io.Reader) *Source { return &Source{r: r} }

func (s *Source) Read(p []byte) (int, error) {
	n, err := s.r.Read(p)
	if err != nil && !errors.Is(err, io.EOF) {
		s.err = err
	}
	return n, err
}

// Blame makes err, the outcome of parsing, [michord.ErrInvalid] if the content
// is at fault. If the reader failed, Blame wraps that error even where err is
// nil: a broken connection looks like a file cut short, and is none. It stays in
// reach of errors.As, since it may be a server's size limit.
func (s *Source) Blame(err error) error {
	switch {
	case s.err != nil:
		return fmt.Errorf("reading the document: %w", s.err)
	case err != nil:
		return michord.ErrInvalid.Errorf("%w", err)
	}
	return nil
}
