package ichnaea

import (
	"errors"
	"fmt"
	"io"

	"github.com/michord/michord"
)

// source tells a body that could not be read from one that is wrong.
type source struct {
	r   io.Reader
	err error
}

func (s *source) Read(p []byte) (int, error) {
	n, err := s.r.Read(p)
	if err != nil && !errors.Is(err, io.EOF) {
		s.err = err
	}
	return n, err
}

// blame gives err a kind only if the document is at fault. The reader's own
// error stays in reach of errors.As, since it may be a server's size limit.
func (s *source) blame(err error) error {
	switch {
	case s.err != nil:
		return fmt.Errorf("reading the document: %w", s.err)
	case err != nil:
		return michord.ErrInvalid.Errorf("%w", err)
	}
	return nil
}
