package client

import (
	"fmt"
	"io"
	"net/http"
	"sync"
)

// resumingBody is a download that is reopened where it was cut off. It gives up if an attempt
// yields no bytes.
type resumingBody struct {
	reopen func(read int64) (io.ReadCloser, error)
	read   int64
	// openedAt is what had been read when body was opened.
	openedAt int64

	// mu guards closed, and changes to body. Close may be called during a Read, to interrupt it.
	mu     sync.Mutex
	body   io.ReadCloser
	closed bool
}

func (r *resumingBody) Read(p []byte) (int, error) {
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

func (r *resumingBody) isClosed() bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.closed
}

// replace switches to a new body, and closes the old one. If the download has been closed, it
// closes the new one instead, and returns false.
func (r *resumingBody) replace(body io.ReadCloser) (ok bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if !r.closed {
		r.body, body = body, r.body
	}
	body.Close()
	return !r.closed
}

func (r *resumingBody) Close() error {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.closed = true
	return r.body.Close()
}
