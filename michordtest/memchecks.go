package michordtest

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"io"
	"strings"
	"unicode/utf8"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/bodyio/exact"
)

// These are the checks that packages placer and pointers make but do not export.
// TestMemStoreFailsAsANodeDoes keeps them, and their messages, the same as a node's.

func checkContext(ctx context.Context) error {
	if err := ctx.Err(); err != nil {
		return michord.ErrUnavailable.Errorf("given up: %w", err)
	}
	return nil
}

func checkPutOptions(opts michord.PutOptions) error {
	switch {
	case opts.Copies < 0 || opts.Copies > michord.MaxCopies:
		return michord.ErrInvalid.Errorf("%d copies is not between 1 and %d", opts.Copies, michord.MaxCopies)
	case opts.TTL < 0 || opts.TTL > michord.MaxTTL:
		return michord.ErrInvalid.Errorf("the time to live is %v: it cannot be negative, or over 100 years", opts.TTL)
	case opts.Size < 0:
		return michord.ErrInvalid.Errorf("the size is negative: leave it zero where it is unknown")
	case len(opts.ContentType) > michord.MaxContentTypeBytes:
		return michord.ErrInvalid.Errorf("the content type is %d bytes long: the limit is %d", len(opts.ContentType), michord.MaxContentTypeBytes)
	case strings.ContainsFunc(opts.ContentType, func(r rune) bool { return r < ' ' || r > '~' }):
		return michord.ErrInvalid.Errorf("the content type %q is not printable ASCII", opts.ContentType)
	case opts.IfAbsent && opts.IfGeneration != 0:
		return michord.ErrInvalid.Errorf("a key cannot be both absent and at generation %d: give one condition", opts.IfGeneration)
	}
	return nil
}

func checkListOptions(opts michord.ListOptions) error {
	switch {
	case opts.Limit < 0 || opts.Limit > michord.MaxListLimit:
		return michord.ErrInvalid.Errorf("the limit %d is not between 1 and %d", opts.Limit, michord.MaxListLimit)
	case max(len(opts.Prefix), len(opts.After)) > michord.MaxKeyBytes:
		return michord.ErrInvalid.Errorf("the prefix, and the key to list after, are at most %d bytes long", michord.MaxKeyBytes)
	case !utf8.ValidString(opts.Prefix) || !utf8.ValidString(opts.After):
		return michord.ErrInvalid.Errorf("the prefix, and the key to list after, must be valid UTF-8")
	}
	return nil
}

// checkCondition checks a write's condition against the key's version, which is nil if it has none.
func checkCondition(key string, current *version, ifGeneration michord.Generation, ifAbsent bool) error {
	switch {
	case current == nil && ifGeneration != 0:
		return michord.ErrCondition.Errorf("%q has no object, so it is not at generation %d", key, ifGeneration)
	case current != nil && ifAbsent:
		return michord.ErrCondition.Errorf("%q already exists, at generation %d", key, current.pointer.Generation)
	case ifGeneration != 0 && ifGeneration != current.pointer.Generation:
		return michord.ErrCondition.Errorf("%q is at generation %d, not %d", key, current.pointer.Generation, ifGeneration)
	}
	return nil
}

func notFound(key string) error { return michord.ErrNotFound.Errorf("there is no object %q", key) }

// resolveRange returns the part of a body of size bytes that opts asks for.
func resolveRange(size int64, opts michord.GetOptions) (offset, length int64, err error) {
	offset = opts.Offset
	switch {
	case opts.Length < 0:
		return 0, 0, michord.ErrInvalid.Errorf("the length to read is negative")
	case offset < 0:
		offset = max(size+offset, 0)
	case offset > 0 && offset >= size:
		return 0, 0, michord.ErrRange.Errorf("byte %d is past the end of a body of %d bytes", offset, size)
	}
	return offset, min(size-offset, cmp.Or(opts.Length, size)), nil
}

// readBody reads a put's body to its end, unless ctx ends first. A positive size is the length
// that the body must have.
func readBody(ctx context.Context, body io.Reader, size int64) ([]byte, error) {
	if size > 0 {
		body = exact.NewReader(body, size)
	}
	// size may be wrong, so at most a MiB is allocated before the bytes arrive.
	var data bytes.Buffer
	data.Grow(int(min(size, 1<<20)) + bytes.MinRead)
	_, err := data.ReadFrom(contextReader{ctx, body})
	if err := checkContext(ctx); err != nil {
		return nil, err
	}
	if err != nil {
		// The source may be another object, whose errors are not about this key.
		kind := michord.ErrInvalid
		if errors.Is(err, michord.ErrUnavailable) {
			kind = michord.ErrUnavailable
		}
		return nil, kind.Errorf("the body could not be read whole, so nothing was stored: %w", err)
	}
	return data.Bytes(), nil
}

// contextReader stops reading once its context has ended.
type contextReader struct {
	ctx context.Context
	r   io.Reader
}

func (c contextReader) Read(p []byte) (int, error) {
	if err := c.ctx.Err(); err != nil {
		return 0, err
	}
	return c.r.Read(p)
}
