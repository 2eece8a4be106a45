package placer

import (
	"errors"
	"sync"
	"time"

	"github.com/hashicorp/golang-lru/v2/simplelru"

	"github.com/michord/michord"
	"github.com/michord/michord/pointers"
)

const (
	// maxCached pointers take 50 MB at most, if all are inline and have long keys.
	maxCached = 8192
	// freshFor is how long a cached pointer answers stale reads by itself.
	freshFor = 5 * time.Second
)

// cache has the pointers that this node last read or wrote. A linearizable read
// takes one only as a guess. The nil cache keeps nothing.
type cache struct {
	mu      sync.Mutex
	entries *simplelru.LRU[string, cached]
}

// cached is a key's entry, or with no Key the knowledge that earlier ones are out of date.
type cached struct {
	pointers.Entry
	// asOf is when the read began that gave it, or the write ended.
	asOf time.Time
}

func newCache() *cache {
	entries, _ := simplelru.NewLRU[string, cached](maxCached, nil) // it refuses only a size below one
	return &cache{entries: entries}
}

// get leaves out an object that has expired by wall.
func (c *cache) get(key string, wall time.Time) (e pointers.Entry, found, fresh bool) {
	if c == nil {
		return e, false, false
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	kept, _ := c.entries.Get(key)
	found = kept.Key != "" && (kept.Record.Expires == 0 || kept.Record.Expires > wall.UnixNano())
	return kept.Entry, found, found && time.Since(kept.asOf) < freshFor
}

// noteRead takes the outcome of a read that began at a time. One that was
// overtaken by a later read or write changes nothing.
func (c *cache) noteRead(key string, began time.Time, e pointers.Entry, err error) {
	if c == nil || err != nil && !errors.Is(err, michord.ErrNotFound) {
		return
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	kept, known := c.entries.Peek(key)
	if (known || err == nil) && !began.Before(kept.asOf) && (err != nil || e.Record.Generation >= kept.Record.Generation) {
		c.entries.Add(key, cached{e, began})
	}
}

// noteWrite takes the entry that a put made. After a delete, or any
// write that failed, it takes the zero entry.
func (c *cache) noteWrite(key string, e pointers.Entry) {
	if c == nil {
		return
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if kept, _ := c.entries.Peek(key); e.Key == "" || e.Record.Generation >= kept.Record.Generation {
		c.entries.Add(key, cached{e, time.Now()})
	}
}
