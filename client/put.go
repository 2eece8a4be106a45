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

// eagerBytes is the largest body sent without waiting for the node to accept
// the request. For more, a round trip is cheaper than a refusal.
const eagerBytes = 64 << 10

// Put implements [michord.Store]. Once some of body has been read, it can move
// on to another node only if body is an [io.Seeker], or has a Size of up to 64 KiB.
// It waits for a Read in
// progress, even after ctx ends, and makes none after it returns.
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
	r.body, r.doubt = &source{r: body, size: opts.Size}, keyInDoubt
	if opts.Size > 0 && opts.Size <= eagerBytes {
		// A body in memory goes out with its headers, and can be sent to any node.
		u := r.body.lend()
		r.document, r.body = make([]byte, opts.Size+1), nil
		n, _ := io.ReadFull(u, r.document)
		if _, fault := u.stop(); fault != nil {
			return michord.Published{}, fault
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

// source is the caller's body, across the nodes tried.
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

// rewind reports whether the body can be sent again from its start.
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
	u := s.lend()
	req.Body, req.GetBody, req.ContentLength = io.NopCloser(u), nil, cmp.Or(s.size, -1)
	req.Header.Set("Expect", "100-continue")
	return u
}

func (s *source) lend() *upload {
	if s.size > 0 {
		// The node commits as soon as it has the bytes that were declared.
		return &upload{source: s, r: exact.NewReader(s, s.size)}
	}
	return &upload{source: s, r: s}
}

var errStopped = errors.New("the upload was stopped")

// upload lends a source to the transport, which may go on reading after the
// node has answered.
type upload struct {
	source *source
	r      io.Reader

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

// stop takes the source back. Unless the whole body was handed over, the node
// cannot have committed it. fault is the source's own failure.
func (u *upload) stop() (whole bool, fault error) {
	u.mu.Lock()
	defer u.mu.Unlock()
	u.stopped = true
	if u.err == nil || u.err == io.EOF { //nolint:errorlint // a wrapped EOF is a failure
		return u.err != nil, nil
	}
	u.source.broken = true
	kind := michord.ErrInvalid
	if errors.Is(u.err, michord.ErrUnavailable) {
		kind = michord.ErrUnavailable // the body is another object's, and may be readable later
	}
	return false, kind.Errorf("the body could not be read whole, so nothing was stored: %w", u.err)
}
