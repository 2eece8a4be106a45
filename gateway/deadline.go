package gateway

import (
	"errors"
	"io"
	"net/http"
	"os"
	"time"

	"github.com/michord/michord"
)

// stepBytes is the most bytes that are written under one deadline.
const stepBytes = 64 << 10

// stallGuard gives each step of a transfer its own deadline. A single deadline for the whole
// request would either kill long transfers or never catch a stalled one.
//
// It ignores errors. Setting a deadline fails only on a dead connection, where the next step
// fails too.
type stallGuard struct {
	conn    *http.ResponseController
	timeout time.Duration
}

func (p stallGuard) expectRead()  { _ = p.conn.SetReadDeadline(time.Now().Add(p.timeout)) }
func (p stallGuard) expectWrite() { _ = p.conn.SetWriteDeadline(time.Now().Add(p.timeout)) }

// deadlineWriter writes in steps of stepBytes, and renews the deadline before each.
type deadlineWriter struct {
	w         io.Writer
	deadlines stallGuard
}

func (w deadlineWriter) Write(p []byte) (written int, err error) {
	for written < len(p) && err == nil {
		w.deadlines.expectWrite()
		var n int
		n, err = w.w.Write(p[written:min(written+stepBytes, len(p))])
		written += n
	}
	return written, err
}

// upload reads a request's body, and renews the deadline before each read.
type upload struct {
	body      io.Reader
	deadlines stallGuard
	read      int64
	// err is sticky, so that no deadline is set after the body has ended. net/http then watches
	// the socket for a disconnect, and would mistake an expired deadline for one.
	err error
}

func (u *upload) Read(p []byte) (int, error) {
	if u.err != nil {
		return 0, u.err
	}
	u.deadlines.expectRead()
	n, err := u.body.Read(p)
	u.read += int64(n)
	switch {
	case err == nil || err == io.EOF:
		u.err = err
	case errors.Is(err, os.ErrDeadlineExceeded):
		u.err = michord.ErrUnavailable.Errorf("the upload stalled for %v after %d bytes, so nothing was stored: send it again", u.deadlines.timeout, u.read)
	default:
		u.err = michord.ErrInvalid.Errorf("the upload was cut short after %d bytes (%s), so nothing was stored: send it again", u.read, err.Error())
	}
	return n, u.err
}

// clientError returns the error that interrupted the upload, if there was one.
func (u *upload) clientError() error {
	if u.err == io.EOF { //nolint:errorlint // a wrapped EOF is a failure
		return nil
	}
	return u.err
}
