package gateway

import (
	"errors"
	"reflect"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/michord/michord"
	"github.com/michord/michord/rangeindex"
)

// maxOpenIndexes bounds the indexes whose shapes a node remembers.
const maxOpenIndexes = 64

// indexCache keeps indexes open, so that one request's hints serve the next.
type indexCache struct {
	open *lru.Cache[opening, *rangeindex.Index]
}

type opening struct {
	name    string
	options rangeindex.Options
}

func newIndexCache() indexCache {
	open, _ := lru.New[opening, *rangeindex.Index](maxOpenIndexes) // only a size under 1 fails
	return indexCache{open}
}

func (c indexCache) forget(name string) {
	for _, key := range c.open.Keys() {
		if key.name == name {
			c.open.Remove(key)
		}
	}
}

// withIndex calls use with the index that the request names, and again if that
// proves to have been dropped and made anew. use must have sent nothing when it
// returns an error.
//
// A dropped index shows in two ways: the store no longer has it, or it refuses
// a request that suits its successor, without ever asking the store.
func (x *exchange) withIndex(options rangeindex.Options, use func(*rangeindex.Index) error) error {
	key := opening{x.subject, options}
	cached, warm := x.indexes.open.Get(key)
	var refusal error
	if warm {
		refusal = use(cached)
		if !errors.Is(refusal, michord.ErrNotFound) && !errors.Is(refusal, michord.ErrInvalid) {
			return refusal
		}
	}
	index, err := rangeindex.Open(x.r.Context(), x.node, key.name, options)
	if err != nil {
		if errors.Is(err, michord.ErrNotFound) {
			x.indexes.forget(key.name)
		}
		return err
	}
	if errors.Is(refusal, michord.ErrInvalid) && reflect.DeepEqual(index.Spec(), cached.Spec()) {
		return refusal // a bad request must not cost the others their hints
	}
	x.indexes.open.Add(key, index)
	return use(index)
}
