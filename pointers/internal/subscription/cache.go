package subscription

import (
	"cmp"
	"math"
	"slices"
	"sync"
	"time"

	"github.com/hashicorp/golang-lru/v2/simplelru"

	"github.com/michord/michord/pointers/internal/state"
	"github.com/michord/michord/ring"
)

const (
	// MaxLeases bounds the leases of one node, apart from those of the arcs of which it is a member.
	MaxLeases = 64
	// maxGrantBytes bounds the pointers that a node keeps under grants.
	maxGrantBytes = 32 << 20

	renewEvery = time.Second
	// A lease is kept for idleAfter since its last use. When a node has all the leases that it
	// may, one that has been unused for evictAfter makes room for another.
	idleAfter  = time.Minute
	evictAfter = 10 * time.Second
	// silentAfter is how long a leader may send nothing before its session is given up.
	silentAfter = 3 * time.Second
	// maxQueuedWants bounds the keys that are remembered for a session that is not open yet.
	maxQueuedWants = 64
	// maxWithheld bounds a member's revoked keys.
	maxWithheld = 1 << 16
)

// Cache is a node's read leases, and the grants under them. It is safe for concurrent use.
type Cache struct {
	send func(to ring.ID, req Request)

	mu     sync.Mutex
	leases map[uint64]*lease
	grants *simplelru.LRU[ring.ID, *grant]
	bytes  int
	mirror []string
}

// lease is the subscriber's state of a session with a read lease.
type lease struct {
	Stream
	// target is the identifier for which the session was opened.
	target         ring.ID
	member, mirror bool
	lastUsed       time.Time

	// asked has the times at which the latest renewals were sent, by their numbers.
	asked [4]Instant
	// start is when the renewal was sent from which the lease runs, and leaderClock is the
	// leader's wall clock when it answered that.
	start       Instant
	leaderClock int64

	// wants and releases are still to be sent.
	wants    []string
	releases []ring.ID
	// granted has the keys in Cache.grants that belong to this lease.
	granted map[ring.ID]bool

	// A member may answer for a key once it has applied the log as far as minApplied, and as far
	// as the key's entry in withheld, if it has one. That entry is infinite during a revocation.
	withheld   map[ring.ID]uint64
	minApplied uint64
	// settled is the highest index that withheld had at the last renewal.
	settled uint64
}

type grant struct {
	lease  *lease
	record *state.Record
	used   bool
}

// NewCache returns a cache with no leases. send must not block.
func NewCache(send func(to ring.ID, req Request)) *Cache {
	c := &Cache{send: send, leases: map[uint64]*lease{}}
	c.grants, _ = simplelru.NewLRU[ring.ID, *grant](math.MaxInt, nil) // It refuses only a size below one.
	return c
}

// allows reports whether the lease is in force, and the record has certainly not expired.
// The leader read its clock after the lease began, so that clock is now at most as far ahead
// of the reading as the lease is old.
func (l *lease) allows(record *state.Record, now Instant) bool {
	age := max(now.Monotonic.Sub(l.start.Monotonic), time.Duration(now.Wall-l.start.Wall))
	return now.Within(LeaseDuration, l.start) && !record.Expired(l.leaderClock+int64(age))
}

// Lookup returns a key's current record, if this node has a grant on it. The caller must not
// modify the record.
func (c *Cache) Lookup(id ring.ID, now Instant) *state.Record {
	c.mu.Lock()
	defer c.mu.Unlock()
	g, ok := c.grants.Get(id)
	if !ok || !g.lease.allows(g.record, now) {
		return nil
	}
	g.used, g.lease.lastUsed = true, now.Monotonic
	return g.record
}

// Confirms reports whether a record is current, which this node's replica of a group held when
// it had applied the log up to applied. The replica must have been read before this call.
func (c *Cache) Confirms(group state.GroupID, id ring.ID, record *state.Record, applied uint64, now Instant) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	l := c.covering(id)
	if l == nil || !l.member || l.Arc.Group != group {
		return false
	}
	l.lastUsed = now.Monotonic
	return l.allows(record, now) && applied >= max(l.minApplied, l.withheld[id])
}

func (c *Cache) covering(id ring.ID) *lease {
	for _, l := range c.leases {
		if l.Arc != nil && l.Arc.Span.Contains(id) {
			return l
		}
	}
	return nil
}

// Need describes a node's need of a lease.
type Need struct {
	// ID is an identifier in the arc. ArcEnd is the node at which that arc is thought to end.
	ID, ArcEnd ring.ID
	// Key, if it is set, is a key to ask for a grant on.
	Key string
	// Member means that the node has a replica of the arc.
	Member bool
	// OnlyIfOpen means that the need is not worth a new session.
	OnlyIfOpen bool
}

// Ask meets a need in a session that exists. Otherwise it returns a new one to open, if there is
// room for it. Once that call has ended, the caller calls Abandon.
func (c *Cache) Ask(need Need, now Instant) (open Open, ok bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if l := c.covering(need.ID); l != nil && l.member != need.Member {
		c.close(l)
	} else if l != nil {
		if l.lastUsed = now.Monotonic; need.Key != "" && !l.member {
			l.wants = append(l.wants, need.Key)
			c.sendRequest(l, l.Ack())
		}
		return open, false
	}
	for _, l := range c.leases {
		if l.Arc == nil && l.target == need.ArcEnd {
			if need.Key != "" && len(l.wants) < maxQueuedWants {
				l.wants = append(l.wants, need.Key)
			}
			return open, false
		}
	}
	if need.OnlyIfOpen || !need.Member && !c.makeRoom() {
		return open, false
	}
	l := &lease{
		Stream: NewStream(), target: need.ArcEnd, member: need.Member, mirror: len(c.mirror) > 0, lastUsed: now.Monotonic,
		granted: map[ring.ID]bool{}, withheld: map[ring.ID]uint64{},
	}
	l.asked[firstRenewal], c.leases[l.ID] = now, l
	open = Open{Session: l.ID, Member: need.Member}
	if !need.Member {
		if open.Mirror = c.mirror; need.Key != "" {
			open.Want = []string{need.Key}
		}
	}
	return open, true
}

// makeRoom reports whether the node may have one more lease, and closes an unused one if it must.
func (c *Cache) makeRoom() bool {
	var oldest *lease
	count := 0
	for _, l := range c.leases {
		if l.member {
			continue
		}
		if count++; l.Arc != nil && !l.mirror && (oldest == nil || l.lastUsed.Before(oldest.lastUsed)) {
			oldest = l
		}
	}
	if count >= MaxLeases && oldest != nil && time.Since(oldest.lastUsed) > evictAfter {
		c.close(oldest)
		count--
	}
	return count < MaxLeases
}

// Abandon forgets a session if it has not opened.
func (c *Cache) Abandon(session uint64) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if l := c.leases[session]; l != nil && l.Arc == nil {
		c.close(l)
	}
}

// close gives up a session's grants, and only then tells the leader.
func (c *Cache) close(l *lease) {
	for id := range l.granted {
		c.drop(id)
	}
	if delete(c.leases, l.ID); l.Arc != nil {
		c.send(l.Leader, l.Closing())
	}
}

// drop removes a grant, and returns it.
func (c *Cache) drop(id ring.ID) *grant {
	g, ok := c.grants.Peek(id)
	if ok {
		c.grants.Remove(id)
		c.bytes -= recordSize(g.record)
		delete(g.lease.granted, id)
	}
	return g
}

// sendRequest adds what the lease has been waiting to say.
func (c *Cache) sendRequest(l *lease, req Request) {
	// A key may have been granted again since it was queued for release.
	req.Release = slices.DeleteFunc(l.releases, func(id ring.ID) bool { return l.granted[id] })
	req.Want, l.wants, l.releases = l.wants, nil, nil
	c.send(l.Leader, req)
}

// Receive applies a leader's update, and reports whether it belongs to one of the cache's sessions.
func (c *Cache) Receive(from ring.ID, u Update) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	l := c.leases[u.Session]
	if l == nil {
		return false
	}
	switch verdict := l.Accept(from, u); {
	case verdict == Ignore:
		return false
	case verdict == Broken || u.Ended:
		c.close(l)
		return true
	case u.Opened != nil:
		l.minApplied = u.Opened.Applied
		for _, other := range c.leases { // They are with former leaders, or duplicates.
			if other != l && other.Arc != nil && Overlap(other.Arc.Span, l.Arc.Span) {
				c.close(other)
			}
		}
	}
	for _, change := range u.Grants {
		c.applyChange(l, change)
	}
	if u.Renewed != 0 && u.Renewed <= l.renewals && l.renewals-u.Renewed < uint64(len(l.asked)) {
		l.start, l.leaderClock = l.asked[u.Renewed%uint64(len(l.asked))], u.Now
	}
	switch {
	case len(l.withheld) > maxWithheld:
		c.close(l)
	case u.AckNow || len(l.wants) > 0:
		c.sendRequest(l, l.Ack())
	}
	return true
}

func (c *Cache) applyChange(l *lease, change GrantChange) {
	if l.member {
		l.withheld[change.ID] = cmp.Or(change.Applied, math.MaxUint64)
		return
	}
	old := c.drop(change.ID)
	if change.Record == nil {
		// The leader sends each new version of a key for as long as that is read in between.
		if old == nil || !old.used {
			l.releases = append(l.releases, change.ID)
		}
		return
	}
	c.grants.Add(change.ID, &grant{lease: l, record: change.Record})
	l.granted[change.ID], c.bytes = true, c.bytes+recordSize(change.Record)
	for c.bytes > maxGrantBytes {
		id, g, _ := c.grants.GetOldest()
		c.drop(id)
		g.lease.releases = append(g.lease.releases, id)
	}
}

// Tick renews the leases that are in use, and closes the others. It is called a few times a
// second for as long as it reports that any are left.
func (c *Cache) Tick(now Instant) (active bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, l := range c.leases {
		switch {
		case l.Arc == nil:
		case time.Since(l.LastHeard) > silentAfter, !l.mirror && time.Since(l.lastUsed) > idleAfter:
			c.close(l)
		case time.Since(l.LastRenewed) >= renewEvery:
			req := l.Renewal()
			l.asked[req.Renew%uint64(len(l.asked))] = now
			l.compactWithheld()
			c.sendRequest(l, req)
		}
	}
	return len(c.leases) > 0
}

// compactWithheld replaces the entries that are a renewal old, which the member has nearly
// always applied by now, with one minimum for all keys.
func (l *lease) compactWithheld() {
	l.minApplied = max(l.minApplied, l.settled)
	for id, index := range l.withheld {
		if index <= l.minApplied {
			delete(l.withheld, id)
		} else if index != math.MaxUint64 {
			l.settled = max(l.settled, index)
		}
	}
}

// SetMirror sets the prefixes that the node mirrors. If they have changed it closes every lease,
// since a session's prefixes are fixed.
func (c *Cache) SetMirror(prefixes []string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if !slices.Equal(prefixes, c.mirror) {
		c.mirror = slices.Clone(prefixes)
		c.closeAll()
	}
}

// Mirroring reports whether the node mirrors any prefix.
func (c *Cache) Mirroring() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return len(c.mirror) > 0
}

// CloseAll gives every lease back, so that no write has to wait for it to run out.
func (c *Cache) CloseAll() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.closeAll()
}

func (c *Cache) closeAll() {
	for _, l := range c.leases {
		c.close(l)
	}
}

// Counts returns the numbers of leases and of single grants.
func (c *Cache) Counts() (leases, grants int) {
	c.mu.Lock()
	defer c.mu.Unlock()
	return len(c.leases), c.grants.Len()
}
