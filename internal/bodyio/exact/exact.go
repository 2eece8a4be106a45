// Package exact reads a stream whose length was declared in advance, and checks that length.
//
// A consumer that counts bytes treats a stream as complete once the last one arrives, and may
// never see an error that follows. So the last bytes are withheld until the source has ended,
// without an error, exactly where it should.
package exact

import (
	"fmt"
	"io"
)

// LengthError reports a source that was longer or shorter than declared.
type LengthError struct {
	Want int64
	// Got is the source's length if that is less than Want. Otherwise it is only some number above
	// Want.
	Got int64
}

func (e *LengthError) Error() string {
	if e.Got > e.Want {
		return fmt.Sprintf("the body is longer than the %d bytes declared", e.Want)
	}
	return fmt.Sprintf("the body ended after %d of the %d bytes declared", e.Got, e.Want)
}

// NewReader returns a reader that yields all size bytes of r and then io.EOF. If r fails, or
// has another length, it yields fewer than size bytes and then another error.
func NewReader(r io.Reader, size int64) io.Reader { return &reader{r: r, size: size} }

type reader struct {
	r          io.Reader
	size, read int64
	err        error
}

func (e *reader) Read(p []byte) (n int, err error) {
	if e.err != nil {
		return 0, e.err
	}
	if left := e.size - e.read; left > 0 {
		n, e.err = e.r.Read(p[:min(int64(len(p)), left)])
		e.read += int64(n)
	}
	if e.err == nil && e.read == e.size {
		// Try to read one more byte, to see whether the source ends here.
		var extra int
		extra, e.err = io.ReadFull(e.r, make([]byte, 1))
		e.read += int64(extra)
	}
	if e.read > e.size || e.err == io.EOF && e.read < e.size { //nolint:errorlint // a wrapped EOF is a failure
		e.err = &LengthError{Want: e.size, Got: e.read}
	}
	if e.err != nil && e.err != io.EOF { //nolint:errorlint // a wrapped EOF is a failure
		return 0, e.err
	}
	return n, e.err
}
