package client

import (
	"fmt"
	"io"
	"net/http"
	"sync"
)

// resuming is a download that is opened again where it was cut off, as long as
// each opening yields something.
type resuming struct {
	reopen func(read int64) (io.ReadCloser, error)
	read   int64
	// openedAt is what had been read when body was opened.
	openedAt int64

	// Close may be called during a Read, to end it.
	mu     sync.Mutex
	body   io.ReadCloser
	closed bool
}

func (r *resuming) Read(p []byte) (int, error) {
	for {
		n, err := r.body.Read(p)
		r.read += int64(n)
		switch {
		case err == nil || err == io.EOF: // a wrapped EOF is a failure
			return n, err
		case n > 0:
			return n, nil // the next Read meets the failure again
		case r.read == r.openedAt || r.isClosed():
			return 0, err
		}
		r.openedAt = r.read
		rest, failure := r.reopen(r.read)
		if failure != nil {
			return 0, fmt.Errorf("%w, and cannot go on: %s", err, failure.Error())
		}
		if !r.replace(rest) {
			return 0, http.ErrBodyReadAfterClose
		}
	}
}

func (r *resuming) isClosed() bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.closed
}

// replace closes whichever body is not to be read.
func (r *resuming) replace(body io.ReadCloser) (ok bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if !r.closed {
		r.body, body = body, r.body
	}
	body.Close()
	return !r.closed
}

func (r *resuming) Close() error {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.closed = true
	return r.body.Close()
}
