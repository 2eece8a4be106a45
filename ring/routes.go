package ring

import (
	"cmp"
	"encoding/binary"
	"iter"
	"maps"
	"slices"
	"time"

	"github.com/michord/michord/internal/wire"
)

const (
	defaultMaxRoutes = 4096
	// maxLost bounds the lost nodes that are remembered, and probed.
	maxLost = 256
	// shards is how many parts of a route table are compared separately.
	shards = 64
	// freshFor is a little more than the time between refreshes of a finger.
	freshFor = 10 * period
)

// route is one entry of the route table.
type route struct {
	node     Node
	lost     bool
	lostAt   time.Time
	warned   bool       // that it has been lost since lostAt
	gone     bool       // it stays only while a successor or a finger names it
	older    bool       // this incarnation is known to lack the top level
	former   WriteCount // of its run before this one
	rtt      time.Duration
	measured bool
	asked    time.Time // when this node last tried an exchange with it
	greeted  time.Time // when one last succeeded, in either direction
	pulsed   uint32    // the serial of the last pulse taken from this incarnation
}

func (e *route) member() Member {
	m := Member{Node: e.node, Lost: e.lost, Gone: e.gone, RTT: e.rtt, Measured: e.measured, Fresh: e.measured && time.Since(e.greeted) < freshFor}
	if e.lost {
		m.LostFor = time.Since(e.lostAt)
	}
	return m
}

// touched is when an exchange was last tried, by either node.
func (e *route) touched() time.Time {
	if e.greeted.After(e.asked) {
		return e.greeted
	}
	return e.asked
}

// routes is the route table.
type routes struct {
	byID   map[ID]*route
	sorted []*route
	// prefixes has the start of each identifier in sorted, close together for searching.
	prefixes []uint64
	lost     int
	gone     map[ID]Node
	// digests has, for each shard, the XOR of the fingerprints of its live nodes
	// and its gone ones. goneDigest is the part that is the gone ones'.
	digests    [shards]uint64
	goneDigest uint64
}

func shardOf(id ID) int { return int(id[0]) % shards }

// fingerprint mixes by the finalizer of SplitMix64, so that two changes of
// incarnation do not cancel in a digest.
func fingerprint(n Node) uint64 {
	x := binary.BigEndian.Uint64(n.Peer.ID[8:]) + n.Incarnation
	x = (x ^ x>>30) * 0xbf58476d1ce4e5b9
	x = (x ^ x>>27) * 0x94d049bb133111eb
	return x ^ x>>31
}

func (t *routes) search(id ID) int {
	prefix := binary.BigEndian.Uint64(id[:])
	i, _ := slices.BinarySearch(t.prefixes, prefix)
	for i < len(t.sorted) && t.prefixes[i] == prefix && compare(t.sorted[i].node.Peer.ID, id) < 0 {
		i++
	}
	return i
}

// count adds an entry to the table's totals, or with -1 takes it out.
func (t *routes) count(e *route, sign int) {
	if e.lost {
		t.lost += sign
	} else {
		t.digests[shardOf(e.node.Peer.ID)] ^= fingerprint(e.node)
	}
}

func (t *routes) set(n Node, lost bool) {
	e := t.byID[n.Peer.ID]
	if e == nil {
		e = &route{}
		i := t.search(n.Peer.ID)
		t.sorted, t.prefixes = slices.Insert(t.sorted, i, e), slices.Insert(t.prefixes, i, binary.BigEndian.Uint64(n.Peer.ID[:]))
		t.byID[n.Peer.ID] = e
	} else {
		t.count(e, -1)
	}
	if lost && !e.lost {
		e.lostAt, e.warned = time.Now(), false
	}
	if e.node.WriteCount.Run != n.WriteCount.Run && e.node.WriteCount.Run != 0 {
		e.former = e.node.WriteCount
	}
	e.older = e.older && e.node.Incarnation == n.Incarnation
	e.node, e.lost, e.pulsed = n, lost, 0
	t.count(e, +1)
}

func (t *routes) setGone(n Node) {
	toggle := func(id ID) {
		mark := fingerprint(Node{Peer: wire.Peer{ID: id}})
		t.digests[shardOf(id)] ^= mark
		t.goneDigest ^= mark
	}
	t.gone[n.Peer.ID] = n
	if toggle(n.Peer.ID); len(t.gone) > maxGone {
		oldest := slices.MinFunc(slices.Collect(maps.Values(t.gone)), func(a, b Node) int { return cmp.Compare(a.Incarnation, b.Incarnation) })
		delete(t.gone, oldest.Peer.ID)
		toggle(oldest.Peer.ID)
	}
}

func (t *routes) remove(id ID) {
	t.count(t.byID[id], -1)
	i := t.search(id)
	t.sorted, t.prefixes = slices.Delete(t.sorted, i, i+1), slices.Delete(t.prefixes, i, i+1)
	delete(t.byID, id)
}

func (t *routes) live() int { return len(t.sorted) - t.lost }

func (t *routes) clockwise(from ID) iter.Seq[*route] {
	return func(yield func(*route) bool) {
		first := t.search(from)
		for i := range t.sorted {
			if !yield(t.sorted[(first+i)%len(t.sorted)]) {
				return
			}
		}
	}
}

// successor is the first live node at or after id. This node is always live.
func (t *routes) successor(id ID) *route {
	for e := range t.clockwise(id) {
		if !e.lost {
			return e
		}
	}
	panic("the route table lacks its own node")
}

// complete reports whether the table has room for every node that it hears of.
func (r *Ring) complete() bool { return r.routes.live() < r.cfg.MaxRoutes }

// Complete reports whether the route table has room for the whole ring.
func (r *Ring) Complete() bool {
	r.mu.RLock()
	defer r.mu.RUnlock()
	return r.complete()
}

// digest summarises the table, or is zero where no two tables need agree.
func (r *Ring) digest() (sum uint64) {
	if r.complete() {
		for _, d := range r.routes.digests {
			sum ^= d
		}
	}
	return sum
}

// Epoch changes whenever a node appears, is lost, or returns.
func (r *Ring) Epoch() uint64 {
	r.mu.RLock()
	defer r.mu.RUnlock()
	return r.epoch
}

// prune keeps the table within its bounds. It spares the nodes in use as links,
// and drops those longest lost and those longest out of touch.
func (r *Ring) prune() {
	lostLimit := maxLost
	if r.levels.known.Level < r.cfg.TopLevel { // a lost node holds the level back only while it is remembered
		lostLimit = defaultMaxRoutes
	}
	if r.routes.live() <= r.cfg.MaxRoutes && r.routes.lost <= lostLimit &&
		(r.routes.lost == 0 || !slices.ContainsFunc(r.routes.sorted, func(e *route) bool { return e.gone })) {
		return
	}
	linked := r.linkedIDs()
	spare := slices.DeleteFunc(slices.Clone(r.routes.sorted), func(e *route) bool { return slices.Contains(linked, e.node.Peer.ID) })
	age := func(e *route) time.Time {
		if e.lost {
			return e.lostAt
		}
		return e.touched() // or one that fingers this node would come and go for ever
	}
	slices.SortFunc(spare, func(a, b *route) int { return age(a).Compare(age(b)) })
	for _, e := range spare {
		if e.gone || e.lost && r.routes.lost > lostLimit || !e.lost && r.routes.live() > r.cfg.MaxRoutes {
			r.routes.remove(e.node.Peer.ID)
		}
	}
}
