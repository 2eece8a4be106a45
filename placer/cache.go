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

// cache has the pointers that this node last read or wrote. A linearizable read
// takes one only as a guess. It also keeps a stale read from going back behind
// this node's own writes. The nil cache keeps nothing.
type cache struct {
	mu      sync.Mutex
	entries *simplelru.LRU[string, cached]
	// notes counts the changes. It orders reads and writes, which a clock may not.
	notes uint64
}

// cached is a key's entry. It has no Key after a delete.
type cached struct {
	pointers.Entry
	// asOf is when the read began that gave it, or the write ended.
	asOf time.Time
	note uint64
	// unsure means that the key may have been deleted or written since the entry
	// was, at a generation that this node does not know. Only a linearizable read ends that.
	unsure bool
}

// outset is when a read began.
type outset struct {
	at    time.Time
	notes uint64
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
	return kept.Entry, found, found && !kept.unsure && time.Since(kept.asOf) < freshFor
}

// doubts reports whether a stale answer may be older than what this node has seen.
func (c *cache) doubts(e pointers.Entry) bool {
	if c == nil {
		return false
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	kept, _ := c.entries.Peek(e.Key)
	return kept.unsure || kept.Record.Generation > e.Record.Generation
}

func (c *cache) beginRead() outset {
	if c == nil {
		return outset{}
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	return outset{time.Now(), c.notes}
}

// noteRead takes what a read found, which is the zero entry if there is no object.
func (c *cache) noteRead(key string, began outset, e pointers.Entry, linearizable bool) {
	if c == nil {
		return
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	kept, known := c.entries.Peek(key)
	latest := linearizable && kept.note <= began.notes
	ours, theirs := kept.Record.Generation, e.Record.Generation
	switch {
	case e.Key == "" && !known: // or keys that do not exist would push out those that do
	case e.Key == "" && !latest:
		kept.unsure = true
		c.keep(key, kept)
	case latest || !kept.unsure && (theirs > ours || theirs == ours && !began.at.Before(kept.asOf)):
		c.keep(key, cached{Entry: e, asOf: began.at, unsure: e.Key == ""})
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
	// A put that ends after a delete may have been committed before it.
	if kept, _ := c.entries.Peek(key); e.Key == "" || e.Record.Generation >= kept.Record.Generation {
		c.keep(key, cached{Entry: e, asOf: time.Now(), unsure: e.Key == "" || kept.unsure})
	}
}

func (c *cache) keep(key string, entry cached) {
	c.notes++
	entry.note = c.notes
	c.entries.Add(key, entry)
}
