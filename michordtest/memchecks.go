package michordtest

import (
	"bytes"
	"context"
	"errors"
	"io"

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
