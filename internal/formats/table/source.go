package table

import (
	"errors"
	"fmt"
	"io"

	"github.com/michord/michord"
)

// Source wraps a reader and remembers its failure, to distinguish a file that could not be
// read from one that is malformed.
type Source struct {
	r   io.Reader
	err error
}

// NewSource watches r for failures. Pass the result to [Decode].
func NewSource(r io.Reader) *Source { return &Source{r: r} }

// Read implements [io.Reader].
func (s *Source) Read(p []byte) (int, error) {
	n, err := s.r.Read(p)
	if err != nil && !errors.Is(err, io.EOF) {
		s.err = err
	}
	return n, err
}

// Classify returns the error to report after parsing has ended with err. If the content is at
// fault, that is [michord.ErrInvalid]. If the reader failed, it is the reader's error, even if
// err is nil, since a broken connection looks to the parser like a truncated file. That error
// is wrapped so that errors.As finds it, since it may be a server's size limit.
func (s *Source) Classify(err error) error {
	switch {
	case s.err != nil:
		return fmt.Errorf("reading the document: %w", s.err)
	case err != nil:
		return michord.ErrInvalid.Errorf("%w", err)
	}
	return nil
}
