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
	// defaultMaxRoutes is the default for Config.MaxRoutes.
	defaultMaxRoutes = 4096
	// maxLost bounds the lost nodes that are remembered and probed.
	maxLost = 256
	// shards is the number of parts of a route table that have a digest of their own.
	shards = 64
	// freshFor is how long a node's metrics count as fresh after a heartbeat from it. It is a
	// little more than the time between two refreshes of a finger.
	freshFor = 10 * period
)

// route is one entry of the route table.
type route struct {
	node Node

	// lost has been set since lostAt, and warned means that the log has warned of this loss.
	lost   bool
	lostAt time.Time
	warned bool
	// gone marks the entry of a node that is gone. It stays only while the node is a neighbour.
	gone bool

	// askedAt is when this node last began or completed an exchange with the node. heardAt is when
	// it last got a heartbeat from the node, as a request or as a reply.
	askedAt, heardAt time.Time
	// rtt is valid only if measured is set.
	rtt      time.Duration
	measured bool

	// older means that this incarnation is known to lack the top feature level.
	older bool
	// previousRun is the last count that was heard from the node's run before this one.
	previousRun writeCount
	// sampleSerial is the serial of the last load sample that was taken from this incarnation.
	sampleSerial uint32
}

func (e *route) member() Member {
	m := Member{Node: e.node, Lost: e.lost, Gone: e.gone, RTT: e.rtt, Measured: e.measured}
	m.Fresh = e.measured && time.Since(e.heardAt) < freshFor
	if e.lost {
		m.LostFor = time.Since(e.lostAt)
	}
	return m
}

func (e *route) update() memberUpdate { return memberUpdate{Node: e.node, Lost: e.lost} }

// lastContact returns when either node last tried an exchange with the other.
func (e *route) lastContact() time.Time {
	if e.heardAt.After(e.askedAt) {
		return e.heardAt
	}
	return e.askedAt
}

// routeTable has the nodes that this one has heard of. Ring.mu guards it.
type routeTable struct {
	// byID and sorted have the same entries. sorted is in the order of their identifiers.
	byID   map[ID]*route
	sorted []*route
	// prefixes has the first 64 bits of each identifier in sorted. A binary search of these is
	// faster than one of the entries, which are scattered in memory.
	prefixes []uint64
	// lost counts the entries that are lost.
	lost int
	// gone has a tombstone for each node that is gone (see gone.go).
	gone map[ID]Node
	// digests has, for each shard, the XOR of the fingerprints of its live nodes and its
	// tombstones. Lost nodes are left out, since not every node remembers the same ones.
	digests [shards]uint64
	// goneDigest is the XOR of the fingerprints of all the tombstones.
	goneDigest uint64
}

func shardOf(id ID) int { return int(id[0]) % shards }

// fingerprint hashes a node's identifier and incarnation. It mixes them with the finalizer of
// SplitMix64, so that two changes of incarnation do not cancel each other in a digest.
func fingerprint(n Node) uint64 {
	x := binary.BigEndian.Uint64(n.Peer.ID[8:]) + n.Incarnation
	x = (x ^ x>>30) * 0xbf58476d1ce4e5b9
	x = (x ^ x>>27) * 0x94d049bb133111eb
	return x ^ x>>31
}

// idFingerprint hashes an identifier alone.
func idFingerprint(id ID) uint64 { return fingerprint(Node{Peer: wire.Peer{ID: id}}) }

// search returns the index in t.sorted of the first entry at or after id. It does not wrap
// around, and returns the length of the table if there is none.
func (t *routeTable) search(id ID) int {
	prefix := binary.BigEndian.Uint64(id[:])
	i, _ := slices.BinarySearch(t.prefixes, prefix)
	for i < len(t.sorted) && t.prefixes[i] == prefix && compare(t.sorted[i].node.Peer.ID, id) < 0 {
		i++
	}
	return i
}

// withPrefix returns the first entry whose identifier starts with prefix, or nil.
func (t *routeTable) withPrefix(prefix [8]byte) *route {
	if i, found := slices.BinarySearch(t.prefixes, binary.BigEndian.Uint64(prefix[:])); found {
		return t.sorted[i]
	}
	return nil
}

// account adds an entry to the count of lost nodes or to the digests if sign is +1, and takes it
// out if sign is -1.
func (t *routeTable) account(e *route, sign int) {
	if e.lost {
		t.lost += sign
	} else {
		t.digests[shardOf(e.node.Peer.ID)] ^= fingerprint(e.node)
	}
}

// set adds a node's entry, or overwrites what the entry says about the node.
func (t *routeTable) set(n Node, lost bool) {
	e := t.byID[n.Peer.ID]
	if e == nil {
		e = &route{}
		i := t.search(n.Peer.ID)
		t.sorted = slices.Insert(t.sorted, i, e)
		t.prefixes = slices.Insert(t.prefixes, i, binary.BigEndian.Uint64(n.Peer.ID[:]))
		t.byID[n.Peer.ID] = e
	} else {
		t.account(e, -1)
	}
	if lost && !e.lost {
		e.lostAt, e.warned = time.Now(), false
	}
	if e.node.WriteCount.Run != n.WriteCount.Run && e.node.WriteCount.Run != 0 {
		e.previousRun = e.node.WriteCount
	}
	e.older = e.older && e.node.Incarnation == n.Incarnation
	e.node, e.lost, e.sampleSerial = n, lost, 0
	t.account(e, +1)
}

// addTombstone records that a node is gone. Past maxGone, it drops the oldest tombstone.
func (t *routeTable) addTombstone(n Node) {
	toggleInDigests := func(id ID) {
		t.digests[shardOf(id)] ^= idFingerprint(id)
		t.goneDigest ^= idFingerprint(id)
	}
	t.gone[n.Peer.ID] = n
	toggleInDigests(n.Peer.ID)
	if len(t.gone) > maxGone {
		oldest := slices.MinFunc(slices.Collect(maps.Values(t.gone)), func(a, b Node) int { return cmp.Compare(a.Incarnation, b.Incarnation) })
		delete(t.gone, oldest.Peer.ID)
		toggleInDigests(oldest.Peer.ID)
	}
}

func (t *routeTable) remove(id ID) {
	t.account(t.byID[id], -1)
	i := t.search(id)
	t.sorted, t.prefixes = slices.Delete(t.sorted, i, i+1), slices.Delete(t.prefixes, i, i+1)
	delete(t.byID, id)
}

// live counts the entries that are not lost.
func (t *routeTable) live() int { return len(t.sorted) - t.lost }

// nodes returns the nodes that have these identifiers, all of which must be in the table.
func (t *routeTable) nodes(ids []ID) []Node {
	nodes := make([]Node, len(ids))
	for i, id := range ids {
		nodes[i] = t.byID[id].node
	}
	return nodes
}

// peers is like nodes, but returns only identifiers and addresses.
func (t *routeTable) peers(ids []ID) []wire.Peer {
	peers := make([]wire.Peer, len(ids))
	for i, id := range ids {
		peers[i] = t.byID[id].node.Peer
	}
	return peers
}

// clockwise yields each entry once, starting with the first at or after from.
func (t *routeTable) clockwise(from ID) iter.Seq[*route] {
	return func(yield func(*route) bool) {
		first := t.search(from)
		for i := range t.sorted {
			if !yield(t.sorted[(first+i)%len(t.sorted)]) {
				return
			}
		}
	}
}

// successor returns the first live entry at or after id. There always is one, because a node's
// own entry is never lost.
func (t *routeTable) successor(id ID) *route {
	for e := range t.clockwise(id) {
		if !e.lost {
			return e
		}
	}
	panic("the route table lacks its own node")
}

// Complete reports whether the route table has room for the whole ring.
func (r *Ring) Complete() bool {
	r.mu.RLock()
	defer r.mu.RUnlock()
	return r.complete()
}

// complete is Complete for a caller that holds r.mu.
func (r *Ring) complete() bool { return r.routes.live() < r.cfg.MaxRoutes }

// digest summarizes the route table. It returns zero if the table is full, since full tables hold
// different parts of the ring and need not agree. The caller holds r.mu.
func (r *Ring) digest() (sum uint64) {
	if r.complete() {
		for _, d := range r.routes.digests {
			sum ^= d
		}
	}
	return sum
}

// prune removes the entries of nodes that are gone, and brings the table within its bounds. It
// first drops the nodes that have been lost or out of contact for longest, and it never drops a
// neighbour. The caller holds r.mu.
func (r *Ring) prune() {
	lostLimit := maxLost
	if r.levels.Level < r.cfg.TopLevel {
		// A lost node must hold the feature level back, and does so only while it is remembered.
		lostLimit = defaultMaxRoutes
	}
	tooManyLive := func() bool { return r.routes.live() > r.cfg.MaxRoutes }
	tooManyLost := func() bool { return r.routes.lost > lostLimit }
	anyGone := r.routes.lost > 0 && slices.ContainsFunc(r.routes.sorted, func(e *route) bool { return e.gone })
	if !tooManyLive() && !tooManyLost() && !anyGone {
		return
	}
	neighbours := r.neighbourIDs()
	removable := slices.DeleteFunc(slices.Clone(r.routes.sorted), func(e *route) bool { return slices.Contains(neighbours, e.node.Peer.ID) })
	idleSince := func(e *route) time.Time {
		if e.lost {
			return e.lostAt
		}
		// Heartbeats from the node count too. Otherwise a node that has this one as a finger would
		// be removed and added again for ever.
		return e.lastContact()
	}
	slices.SortFunc(removable, func(a, b *route) int { return idleSince(a).Compare(idleSince(b)) })
	for _, e := range removable {
		if e.gone || e.lost && tooManyLost() || !e.lost && tooManyLive() {
			r.routes.remove(e.node.Peer.ID)
		}
	}
}
