package placer

import (
	"sync"
	"time"

	"github.com/hashicorp/golang-lru/v2/simplelru"

	"github.com/michord/michord/pointers"
)

const (
	// maxCached pointers take 50 MB at most, if all are inline and have long keys.
	maxCached = 8192
	// freshFor is how long a cached pointer answers stale reads by itself.
	freshFor = 5 * time.Second
)

// pointerCache has the pointers that this node last read or wrote. A linearizable read uses
// one only as a hint. The cache also keeps a stale read from returning something older than
// this node's own writes.
type pointerCache struct {
	mu      sync.Mutex
	entries *simplelru.LRU[string, cacheEntry]
	// seq counts the changes to entries. It orders reads and writes, which a clock may not.
	seq uint64
}

// cacheEntry is what the cache knows of one key. After a delete its Entry is zero.
type cacheEntry struct {
	pointers.Entry
	// asOf is when the read that gave the entry began, or when the write that made it ended.
	asOf time.Time
	// seq is the cache's seq when the entry was stored.
	seq uint64
	// maybeOutdated means that the key may have been deleted or written since, at a generation
	// that this node does not know. Only a linearizable read clears it.
	maybeOutdated bool
}

// readStart is the time, and the cache's seq, when a read began.
type readStart struct {
	at  time.Time
	seq uint64
}

func newPointerCache() *pointerCache {
	entries, _ := simplelru.NewLRU[string, cacheEntry](maxCached, nil) // it refuses only a size below one
	return &pointerCache{entries: entries}
}

// get returns a key's entry, unless its object has expired by the time wall. A fresh one may
// answer a stale read.
func (c *pointerCache) get(key string, wall time.Time) (e pointers.Entry, found, fresh bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	old, _ := c.entries.Get(key)
	found = old.Key != "" && (old.Record.Expires == 0 || old.Record.Expires > wall.UnixNano())
	return old.Entry, found, found && !old.maybeOutdated && time.Since(old.asOf) < freshFor
}

// mayBeBehind reports whether the answer to a stale read may be older than what this node has
// seen.
func (c *pointerCache) mayBeBehind(e pointers.Entry) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	old, _ := c.entries.Peek(e.Key)
	return old.maybeOutdated || old.Record.Generation > e.Record.Generation
}

// beginRead returns what to pass to noteRead, for a read that is about to be sent.
func (c *pointerCache) beginRead() readStart {
	c.mu.Lock()
	defer c.mu.Unlock()
	return readStart{time.Now(), c.seq}
}

// noteRead records what a read found, which is the zero entry if there is no object.
func (c *pointerCache) noteRead(key string, began readStart, e pointers.Entry, linearizable bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	old, known := c.entries.Peek(key)
	// A linearizable read is the latest word, unless the entry has changed since the read began.
	latest := linearizable && old.seq <= began.seq
	ours, theirs := old.Record.Generation, e.Record.Generation
	switch {
	case e.Key == "" && !known: // misses are not cached, or they would push out the keys that exist
	case e.Key == "" && !latest:
		old.maybeOutdated = true
		c.store(key, old)
	case latest || !old.maybeOutdated && (theirs > ours || theirs == ours && !began.at.Before(old.asOf)):
		c.store(key, cacheEntry{Entry: e, asOf: began.at, maybeOutdated: e.Key == ""})
	}
}

// noteWrite records the entry that a put made. After a delete, or any write that failed, it is
// given the zero entry.
func (c *pointerCache) noteWrite(key string, e pointers.Entry) {
	c.mu.Lock()
	defer c.mu.Unlock()
	// A put that ends after a delete may have been committed before it.
	if old, _ := c.entries.Peek(key); e.Key == "" || e.Record.Generation >= old.Record.Generation {
		c.store(key, cacheEntry{Entry: e, asOf: time.Now(), maybeOutdated: e.Key == "" || old.maybeOutdated})
	}
}

// store replaces a key's entry. The caller holds c.mu.
func (c *pointerCache) store(key string, entry cacheEntry) {
	c.seq++
	entry.seq = c.seq
	c.entries.Add(key, entry)
}
