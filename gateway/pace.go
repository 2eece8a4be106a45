package gateway

import (
	"errors"
	"io"
	"net/http"
	"os"
	"time"

	"github.com/michord/michord"
)

// stepBytes is the most that one deadline covers.
const stepBytes = 64 << 10

// pace gives each step of a transfer its own deadline. One for the whole
// request would either kill long transfers or never catch a stalled one.
//
// Setting a deadline fails only on a dead connection, as the next step will.
type pace struct {
	conn  *http.ResponseController
	stall time.Duration
}

func (p pace) expectRead()  { _ = p.conn.SetReadDeadline(time.Now().Add(p.stall)) }
func (p pace) expectWrite() { _ = p.conn.SetWriteDeadline(time.Now().Add(p.stall)) }

type pacedWriter struct {
	w    io.Writer
	pace pace
}

func (w pacedWriter) Write(p []byte) (written int, err error) {
	for written < len(p) && err == nil {
		w.pace.expectWrite()
		var n int
		n, err = w.w.Write(p[written:min(written+stepBytes, len(p))])
		written += n
	}
	return written, err
}

// upload is a request's body.
type upload struct {
	body io.Reader
	pace pace
	read int64
	// err is final. After the end, net/http watches the socket for the client
	// to leave, and would take a read deadline for that.
	err error
}

func (u *upload) Read(p []byte) (int, error) {
	if u.err != nil {
		return 0, u.err
	}
	u.pace.expectRead()
	n, err := u.body.Read(p)
	u.read += int64(n)
	switch {
	case err == nil || err == io.EOF:
		u.err = err
	case errors.Is(err, os.ErrDeadlineExceeded):
		u.err = michord.ErrUnavailable.Errorf("the upload stalled for %v after %d bytes, so nothing was stored: send it again", u.pace.stall, u.read)
	default:
		u.err = michord.ErrInvalid.Errorf("the upload was cut short after %d bytes (%s), so nothing was stored: send it again", u.read, err.Error())
	}
	return n, u.err
}

// fault returns what went wrong on the client's side, if anything.
func (u *upload) fault() error {
	if u.err == io.EOF { //nolint:errorlint // a wrapped EOF is a failure
		return nil
	}
	return u.err
}
