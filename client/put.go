package client

import (
	"cmp"
	"context"
	"errors"
	"io"
	"net/http"
	"strconv"
	"strings"
	"sync"
	"unicode"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/api"
	"github.com/michord/michord/internal/bodyio/exact"
)

// smallBodyBytes is the largest body that a put sends without waiting for the node to accept
// the request. For a larger one, the round trip costs less than an upload that is refused. It
// is also the size above which a download is resumed.
const smallBodyBytes = 64 << 10

// Put implements [michord.Store]. Once some of body has been read, Put can move on to another
// node only if body is an [io.Seeker], or opts has a Size of up to 64 KiB. It waits for a Read
// of body that is in progress, even after ctx ends, and makes no Read after it returns.
func (c *Client) Put(ctx context.Context, key string, body io.Reader, opts michord.PutOptions) (michord.Published, error) {
	if err := michord.CheckKey(key); err != nil {
		return michord.Published{}, err
	}
	if strings.ContainsFunc(opts.ContentType, unicode.IsControl) {
		return michord.Published{}, michord.ErrInvalid.Errorf("the content type %.60q has a control character: write it like text/plain", opts.ContentType)
	}
	if opts.Size < 0 {
		return michord.Published{}, michord.ErrInvalid.Errorf("the size is negative: leave it zero where it is unknown")
	}
	r := keyRequest(http.MethodPut, api.ObjectPath, key)
	r.body, r.uncertainAdvice = &source{r: body, size: opts.Size}, keyUncertainAdvice
	if opts.Size > 0 && opts.Size <= smallBodyBytes {
		// Buffer a small body. It then goes out with its headers, and can be sent again to another
		// node.
		u := r.body.newUpload()
		r.document, r.body = make([]byte, opts.Size+1), nil
		n, _ := io.ReadFull(u, r.document)
		if _, bodyErr := u.stop(); bodyErr != nil {
			return michord.Published{}, bodyErr
		}
		r.document = r.document[:n]
	}
	if opts.Prefer != "" {
		r.query.Set("prefer", string(opts.Prefer))
	}
	if opts.Where != "" {
		r.query.Set("where", opts.Where)
	}
	if opts.Copies != 0 {
		r.query.Set("copies", strconv.Itoa(opts.Copies))
	}
	if opts.TTL != 0 {
		r.query.Set("ttl", opts.TTL.String())
	}
	if opts.ContentType != "" {
		r.header.Set("Content-Type", opts.ContentType)
	}
	if opts.IfGeneration != 0 {
		r.header.Set("If-Match", api.ETag(opts.IfGeneration))
	}
	if opts.IfAbsent {
		r.header.Set("If-None-Match", "*")
	}
	return fetch[michord.Published](ctx, c, r)
}

// source is the body of a put. It lasts across the attempts at different nodes.
type source struct {
	r    io.Reader
	size int64 // unknown unless positive
	read int64
	// broken means that r failed, and cannot be trusted to start over.
	broken bool
}

func (s *source) Read(p []byte) (int, error) {
	n, err := s.r.Read(p)
	s.read += int64(n)
	return n, err
}

// rewind seeks back to the start of the body if it can, and reports whether the body can be
// sent again.
func (s *source) rewind() bool {
	if seeker, ok := s.r.(io.Seeker); ok && s.read > 0 {
		if _, err := seeker.Seek(-s.read, io.SeekCurrent); err == nil {
			s.read = 0
		}
	}
	return s.read == 0 && !s.broken
}

// attach makes s the body of req, until the upload is stopped.
func (s *source) attach(req *http.Request) *upload {
	u := s.newUpload()
	req.Body, req.GetBody, req.ContentLength = io.NopCloser(u), nil, cmp.Or(s.size, -1)
	req.Header.Set("Expect", "100-continue")
	return u
}

func (s *source) newUpload() *upload {
	if s.size > 0 {
		// The node commits as soon as it has the bytes that were declared.
		return &upload{source: s, r: exact.NewReader(s, s.size)}
	}
	return &upload{source: s, r: s}
}

var errStopped = errors.New("the upload was stopped")

// upload is one attempt to send a source. The transport may go on reading a body after the
// node has responded, so it is given an upload, which can be stopped.
type upload struct {
	source *source
	r      io.Reader

	// mu guards the remaining fields. Read holds it, so that stop waits for a Read in progress.
	mu      sync.Mutex
	stopped bool
	err     error
}

func (u *upload) Read(p []byte) (n int, err error) {
	u.mu.Lock()
	defer u.mu.Unlock()
	switch {
	case u.err != nil:
	case u.stopped:
		return 0, errStopped
	default:
		n, u.err = u.r.Read(p)
	}
	return n, u.err
}

// stop prevents further reads of the source. whole reports whether all of the body was read.
// If not, the node cannot have committed it. bodyErr is the source's own failure, if any.
func (u *upload) stop() (whole bool, bodyErr error) {
	u.mu.Lock()
	defer u.mu.Unlock()
	u.stopped = true
	if u.err == nil || u.err == io.EOF { //nolint:errorlint // a wrapped EOF is a failure
		return u.err != nil, nil
	}
	u.source.broken = true
	kind := michord.ErrInvalid
	if errors.Is(u.err, michord.ErrUnavailable) {
		// The body is being read from another object, which may become readable again.
		kind = michord.ErrUnavailable
	}
	return false, kind.Errorf("the body could not be read whole, so nothing was stored: %w", u.err)
}
