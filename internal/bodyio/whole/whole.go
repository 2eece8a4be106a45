// Package whole reads and writes small objects whole, for the structures that are
// built on a [michord.Store].
package whole

import (
	"bytes"
	"context"
	"fmt"
	"io"

	"github.com/michord/michord"
)

// Get returns key's body and its generation. It refuses a body over limit bytes.
func Get(ctx context.Context, store michord.Store, key string, limit int64) ([]byte, michord.Generation, error) {
	obj, err := store.Get(ctx, key, michord.GetOptions{})
	if err != nil {
		return nil, 0, err
	}
	defer obj.Body.Close()
	if obj.Size > limit {
		return nil, 0, fmt.Errorf("the object %q has %d bytes, which is more than michord ever puts there", key, obj.Size)
	}
	// Reading to the end is what verifies a body.
	body := bytes.NewBuffer(make([]byte, 0, obj.Size+bytes.MinRead))
	if _, err := body.ReadFrom(io.LimitReader(obj.Body, obj.Size+1)); err != nil {
		return nil, 0, michord.ErrUnavailable.Errorf("read %q: %w", key, err)
	}
	return body.Bytes(), obj.Generation, nil
}

// Swap puts body if key is at generation was, or is absent where was is zero. It
// returns the new generation.
func Swap(ctx context.Context, store michord.Store, key string, body []byte, was michord.Generation, opts michord.PutOptions) (michord.Generation, error) {
	opts.IfGeneration, opts.IfAbsent, opts.Size = was, was == 0, int64(len(body))
	published, err := store.Put(ctx, key, bytes.NewReader(body), opts)
	return published.Generation, err
}

// List passes each the pointers under prefix, in order, in pages that are not empty.
func List(ctx context.Context, store michord.Store, prefix string, each func([]michord.Pointer) error) error {
	for opts := (michord.ListOptions{Prefix: prefix}); ; {
		page, err := store.List(ctx, opts)
		if err == nil && len(page.Objects) > 0 {
			err = each(page.Objects)
		}
		if opts.After = page.Next; err != nil || page.Next == "" {
			return err
		}
	}
}
