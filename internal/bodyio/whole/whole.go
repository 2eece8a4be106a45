// Package whole reads and writes small objects in one piece, and retries conditional writes. It
// is for the data structures that are built on a [michord.Store], such as range indexes.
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
	// A body is verified only when it is read up to its io.EOF.
	body := bytes.NewBuffer(make([]byte, 0, obj.Size+bytes.MinRead))
	if _, err := body.ReadFrom(io.LimitReader(obj.Body, obj.Size+1)); err != nil {
		return nil, 0, michord.ErrUnavailable.Errorf("read %q: %w", key, err)
	}
	return body.Bytes(), obj.Generation, nil
}

// Swap is a compare-and-swap. It puts body if key is at generation was, or, if was is zero, if
// key is absent. It returns the new generation.
func Swap(ctx context.Context, store michord.Store, key string, body []byte, was michord.Generation, opts michord.PutOptions) (michord.Generation, error) {
	opts.IfGeneration, opts.IfAbsent, opts.Size = was, was == 0, int64(len(body))
	published, err := store.Put(ctx, key, bytes.NewReader(body), opts)
	return published.Generation, err
}

// List calls each with the pointers whose keys start with prefix, in order, a page at a time.
// No page is empty.
func List(ctx context.Context, store michord.Store, prefix string, each func([]michord.Pointer) error) error {
	for opts := (michord.ListOptions{Prefix: prefix}); ; {
		page, err := store.List(ctx, opts)
		if err == nil && len(page.Objects) > 0 {
			err = each(page.Objects)
		}
		if err != nil || page.Next == "" {
			return err
		}
		opts.After = page.Next
	}
}
