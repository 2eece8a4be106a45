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

// Get implements [michord.Store]. The node verifies whatever it sends. The
// client checks the length too and, of a whole body, the SHA-256. A download of over
// 64 KiB that is cut off goes on at another node, unless the key has changed.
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
	if obj.Length > eagerBytes {
		version := *obj // the caller may change its own
		obj.Body = &resuming{body: obj.Body, reopen: func(read int64) (io.ReadCloser, error) { return c.openRest(ctx, r, version, read) }}
	}
	obj.Body = verified(obj)
	return obj, nil
}

// openRest opens what follows the bytes of obj that have been read, if it is
// still the same version.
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

// openPart returns an object whose Body is the answer's own.
func (c *Client) openPart(ctx context.Context, r *request, opts michord.GetOptions) (obj *michord.Object, err error) {
	switch {
	case opts.Offset < 0:
		// Range cannot also limit a suffix, so its end is left unread.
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
	if obj.Length = obj.Size - start; opts.Length > 0 {
		obj.Length = min(obj.Length, opts.Length)
	}
	if obj.Size < 0 || obj.Offset != start || obj.Length < 0 || resp.ContentLength < obj.Length {
		return nil, fmt.Errorf("it has %d bytes from %d, and %d from %d were asked for", resp.ContentLength, obj.Offset, obj.Length, start)
	}
	return obj, nil
}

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

// download ends in io.EOF only if all of it came, and it has the right hash.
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
