package client

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"hash"
	"io"
	"math"
	"net/http"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/api"
	"github.com/michord/michord/internal/bodyio/exact"
)

// Get implements [michord.Store]. The node verifies whatever it sends. The client also checks
// the length and, for a whole body, the SHA-256. If a download of over 64 KiB is cut off, it
// is resumed, at another node if need be, unless the key has changed.
func (c *Client) Get(ctx context.Context, key string, opts michord.GetOptions) (*michord.Object, error) {
	if err := michord.CheckKey(key); err != nil {
		return nil, err
	}
	r := keyRequest(http.MethodGet, api.ObjectPath, key)
	if opts.Stale {
		r.query.Set("stale", "true")
	}
	return c.open(ctx, r, opts)
}

// GetRef opens the version that ref names, for as long as its body is kept.
func (c *Client) GetRef(ctx context.Context, ref string, opts michord.GetOptions) (*michord.Object, error) {
	return c.open(ctx, newRequest(http.MethodGet, api.RefPath, ref), opts)
}

// open returns an object whose Body is verified, and is resumed if it is cut off.
func (c *Client) open(ctx context.Context, r *request, opts michord.GetOptions) (*michord.Object, error) {
	obj, err := c.openPart(ctx, r, opts)
	if err != nil {
		return nil, err
	}
	if obj.Length > smallBodyBytes {
		// Copy it, since the caller may modify obj.
		version := *obj
		obj.Body = &resumingBody{body: obj.Body, reopen: func(read int64) (io.ReadCloser, error) { return c.openRest(ctx, r, version, read) }}
	}
	obj.Body = verified(obj)
	return obj, nil
}

// openRest opens the part of obj that follows the bytes already read. It fails if the key no
// longer has that version.
func (c *Client) openRest(ctx context.Context, r *request, obj michord.Object, read int64) (io.ReadCloser, error) {
	r.header.Set("If-Match", api.ETag(obj.Generation))
	rest, err := c.openPart(ctx, r, michord.GetOptions{Offset: obj.Offset + read, Length: obj.Length - read})
	if err != nil {
		return nil, err
	}
	if rest.SHA256 != obj.SHA256 {
		return nil, errors.Join(errors.New("the rest is of another body"), rest.Body.Close())
	}
	return rest.Body, nil
}

// openPart requests a range of an object. The result's Body is the response's own, unverified.
func (c *Client) openPart(ctx context.Context, r *request, opts michord.GetOptions) (obj *michord.Object, err error) {
	switch {
	case opts.Offset < 0:
		// A Range header cannot limit the length of a suffix, so the surplus is left unread.
		r.header.Set("Range", fmt.Sprintf("bytes=%d", opts.Offset))
	case opts.Length > 0 && opts.Length <= math.MaxInt64-opts.Offset:
		r.header.Set("Range", fmt.Sprintf("bytes=%d-%d", opts.Offset, opts.Offset+opts.Length-1))
	case opts.Offset > 0:
		r.header.Set("Range", fmt.Sprintf("bytes=%d-", opts.Offset))
	}
	err = c.do(ctx, r, func(resp *http.Response) (err error) {
		if obj, err = objectOf(resp, opts); err != nil {
			resp.Body.Close()
		}
		return err
	})
	return obj, err
}

// objectOf reads an object's metadata from a response, and checks that it has the range that
// was requested.
func objectOf(resp *http.Response, opts michord.GetOptions) (*michord.Object, error) {
	generation, ok := api.ParseETag(resp.Header.Get("ETag"))
	obj := &michord.Object{
		Generation:  generation,
		Size:        resp.ContentLength,
		SHA256:      resp.Header.Get(api.DigestHeader),
		ContentType: resp.Header.Get("Content-Type"),
		Body:        resp.Body,
	}
	if !ok || resp.ContentLength < 0 || len(obj.SHA256) != hex.EncodedLen(sha256.Size) {
		return nil, errors.New("it lacks the generation, the length or the SHA-256")
	}
	if resp.StatusCode == http.StatusPartialContent {
		var last int64
		if _, err := fmt.Sscanf(resp.Header.Get("Content-Range"), "bytes %d-%d/%d", &obj.Offset, &last, &obj.Size); err != nil {
			return nil, fmt.Errorf("its Content-Range is malformed: %w", err)
		}
	}

	start := opts.Offset
	if start < 0 {
		start = max(obj.Size+start, 0)
	}
	obj.Length = obj.Size - start
	if opts.Length > 0 {
		obj.Length = min(obj.Length, opts.Length)
	}
	if obj.Size < 0 || obj.Offset != start || obj.Length < 0 || resp.ContentLength < obj.Length {
		return nil, fmt.Errorf("it has %d bytes from %d, and %d from %d were asked for", resp.ContentLength, obj.Offset, obj.Length, start)
	}
	return obj, nil
}

// verified returns obj's body, wrapped so that a wrong length or hash is an error.
func verified(obj *michord.Object) io.ReadCloser {
	body := &download{r: io.LimitReader(obj.Body, obj.Length), size: obj.Length}
	if obj.Length == obj.Size {
		body.hash, body.want = sha256.New(), obj.SHA256
	}
	return struct {
		io.Reader
		io.Closer
	}{exact.NewReader(body, obj.Length), obj.Body}
}

// download is a reader that returns io.EOF only if the body has the right hash, and that
// explains a failed transfer.
type download struct {
	r          io.Reader
	size, read int64
	hash       hash.Hash // nil for a part of a body
	want       string
}

func (d *download) Read(p []byte) (int, error) {
	n, err := d.r.Read(p)
	d.read += int64(n)
	if d.hash != nil {
		d.hash.Write(p[:n])
	}
	switch {
	case err == nil:
	case err != io.EOF: //nolint:errorlint // a wrapped EOF is a failure
		err = michord.ErrUnavailable.Errorf("the download was cut short after %d of %d bytes (%w): get the object again", d.read, d.size, err)
	case d.hash != nil && hex.EncodeToString(d.hash.Sum(nil)) != d.want:
		err = michord.ErrUnavailable.Errorf("the download was damaged on the way, and does not have the SHA-256 %s: get the object again", d.want)
	}
	return n, err
}
