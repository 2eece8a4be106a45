package placer

import (
	"io"
	"math"
	"sync"
	"sync/atomic"

	"github.com/hashicorp/golang-lru/v2/simplelru"

	"github.com/michord/michord/objects"
)

const (
	// A body is cached only if it fits maxBodyShare times into the cache, so that one cannot push
	// out all the others.
	maxBodyShare = 8
	// The bodies that are still arriving may take a maxFillShare of the cache's size, beside it.
	maxFillShare = 4
	// cachedBodyOverhead is about the memory that a cached body takes beside its bytes.
	cachedBodyOverhead = 128
)

// bodyCache keeps in memory the bodies that this node has read from other nodes. A body never
// changes, so nothing is ever invalidated: a read uses one only if the key's pointer names it.
type bodyCache struct {
	size int64
	hits atomic.Uint64

	mu     sync.Mutex
	bodies *simplelru.LRU[objects.ID, []byte]
	// used counts the bytes in bodies, and filling those of the bodies that are still arriving.
	used, filling int64
}

// newBodyCache returns a cache of a size in bytes. With zero it keeps nothing.
func newBodyCache(size int64) *bodyCache {
	bodies, _ := simplelru.NewLRU[objects.ID, []byte](math.MaxInt, nil) // It refuses only a size below one.
	return &bodyCache{size: size, bodies: bodies}
}

// get returns a body, which the caller must not modify.
func (c *bodyCache) get(id objects.ID) ([]byte, bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	data, ok := c.bodies.Get(id)
	if ok {
		c.hits.Add(1)
	}
	return data, ok
}

func (c *bodyCache) bytes() int64 {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.used
}

// fillFrom returns a reader of a whole body that also adds it to the cache, if there is room for
// it. body must yield its last byte only once it has verified them all.
func (c *bodyCache) fillFrom(id objects.ID, size int64, body io.ReadCloser) io.ReadCloser {
	c.mu.Lock()
	defer c.mu.Unlock()
	if size == 0 || size > c.size/maxBodyShare || c.filling+size > c.size/maxFillShare {
		return body
	}
	c.filling += size
	return &cacheFill{ReadCloser: body, cache: c, id: id, data: make([]byte, 0, size)}
}

// finishFill adds a body if all of it has arrived, and evicts the least recently used.
func (c *bodyCache) finishFill(id objects.ID, data []byte) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.filling -= int64(cap(data)); len(data) < cap(data) || c.bodies.Contains(id) {
		return
	}
	c.bodies.Add(id, data)
	for c.used += int64(len(data)) + cachedBodyOverhead; c.used > c.size; {
		_, oldest, _ := c.bodies.RemoveOldest()
		c.used -= int64(len(oldest)) + cachedBodyOverhead
	}
}

// cacheFill copies a body into the cache as it is read.
type cacheFill struct {
	io.ReadCloser
	cache *bodyCache
	id    objects.ID

	// mu guards data, which is nil once the fill has ended. A body may be closed during a read.
	mu   sync.Mutex
	data []byte
}

func (f *cacheFill) Read(p []byte) (int, error) {
	n, err := f.ReadCloser.Read(p)
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.data != nil {
		if f.data = append(f.data, p[:n]...); len(f.data) == cap(f.data) || err != nil {
			f.finish()
		}
	}
	return n, err
}

func (f *cacheFill) Close() error {
	f.mu.Lock()
	if f.data != nil {
		f.finish()
	}
	f.mu.Unlock()
	return f.ReadCloser.Close()
}

func (f *cacheFill) finish() {
	f.cache.finishFill(f.id, f.data)
	f.data = nil
}
