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
	open *lru.Cache[indexCacheKey, *rangeindex.Index]
}

type indexCacheKey struct {
	name    string
	options rangeindex.Options
}

func newIndexCache() indexCache {
	open, _ := lru.New[indexCacheKey, *rangeindex.Index](maxOpenIndexes) // only a size under 1 fails
	return indexCache{open}
}

func (c indexCache) forget(name string) {
	for _, key := range c.open.Keys() {
		if key.name == name {
			c.open.Remove(key)
		}
	}
}

// withIndex calls use with the index that the request names, from the cache if it is there. If
// the cached index turns out to have been dropped and created again, it calls use again with
// the new one. So use must have sent nothing when it returns an error.
//
// A stale index shows in two ways. It returns ErrNotFound, or it returns ErrInvalid for a
// request that suits the new index, without ever calling the store.
func (x *exchange) withIndex(options rangeindex.Options, use func(*rangeindex.Index) error) error {
	key := indexCacheKey{x.subject, options}
	cached, isCached := x.indexes.open.Get(key)
	var rejected error
	if isCached {
		rejected = use(cached)
		if !errors.Is(rejected, michord.ErrNotFound) && !errors.Is(rejected, michord.ErrInvalid) {
			return rejected
		}
	}
	index, err := rangeindex.Open(x.r.Context(), x.node, key.name, options)
	if err != nil {
		if errors.Is(err, michord.ErrNotFound) {
			x.indexes.forget(key.name)
		}
		return err
	}
	if errors.Is(rejected, michord.ErrInvalid) && reflect.DeepEqual(index.Spec(), cached.Spec()) {
		// The index is unchanged, and the request was bad. Keep the cached index, whose hints
		// other requests use.
		return rejected
	}
	x.indexes.open.Add(key, index)
	return use(index)
}
