package pointers

import (
	"context"
	"sync/atomic"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/michord/michord/internal/tasks"
	"github.com/michord/michord/internal/wire"
	"github.com/michord/michord/pointers/internal/subscription"
	"github.com/michord/michord/ring"
)

// This file is the reader's side of read leases: it answers reads under grants, asks for the
// grants that it lacks, and keeps the leases alive.

const (
	// leaseTick separates the checks for leases that are due to be renewed.
	leaseTick = 250 * time.Millisecond
	// reopenAfter is how long an attempt to open a session keeps another for the same arc from starting.
	reopenAfter = 500 * time.Millisecond
	// rememberedReads bounds the keys that a node in a large ring remembers having read.
	rememberedReads = 4096
	// A member is asked beside the leader if its RTT is shorter by both of these.
	minMemberGain      = 2 * time.Millisecond
	minMemberGainShare = 0.1
)

// readLeases is a router's state for read leases.
type readLeases struct {
	cache *subscription.Cache
	// wake starts keepLeases.
	wake tasks.Trigger
	// recent has the identifiers of keys that were read without a grant. smallRing means that
	// the node could have a lease with every arc at once.
	recent    *lru.Cache[ring.ID, struct{}]
	smallRing atomic.Bool
	// served counts the reads that were answered under a read lease.
	served atomic.Uint64
}

// subscribeRequest names its sender, since a replica's handlers are not told who that is.
type subscribeRequest struct {
	From ring.ID           `cbor:"1,keyasint"`
	Open subscription.Open `cbor:"2,keyasint"`
}

func (rt *Router) usesLeases() bool {
	return !rt.cfg.NoReadLeases && !rt.stopping.Load() && rt.cfg.Ring.Level() >= levelLeases
}

// Local returns a key's current entry if this node can tell it without a message: as the arc's
// leader, as another member under a read lease, or from a grant on the key. That is a
// linearizable read. It never finds that a key is absent. The caller must not modify the
// entry's slices.
func (rt *Router) Local(key string) (Entry, bool) {
	if rt.cfg.NoReadLeases {
		return Entry{}, false
	}
	id, now := ring.KeyID(key), rt.cfg.now()
	var record *Record
	if r := rt.local.owner(id); r != nil {
		if held, current := r.readLeased(id, key, now); current {
			record = held
		}
	} else if record = rt.leases.cache.Lookup(id, now); record != nil {
		rt.leases.served.Add(1)
	}
	if record == nil {
		return Entry{}, false
	}
	rt.countHops(0)
	return Entry{Key: key, Record: *record, Successor: rt.nodes.successorName(id)}, true
}

// readLeased returns the record that this replica has for a key, or nil, and whether a lease
// shows it to be current.
func (r *replica) readLeased(id ring.ID, key string, now subscription.Instant) (record *Record, current bool) {
	r.mu.RLock()
	var err error
	role, applied := r.role, r.applied.Index
	if !role.unavailable && !r.quarantined() && r.machine.Arc.Serves(id) {
		record, err = r.machine.Record(key)
	}
	r.mu.RUnlock()
	switch r.reportDamage(err); {
	case record == nil:
		return nil, false
	case role.leading:
		return record, role.hasLease(now) && !record.Expired(now.Wall)
	case !r.host.router.leases.cache.Confirms(r.group, id, record, applied, now):
		return record, false
	}
	r.host.router.leases.served.Add(1)
	return record, true
}

// askForGrant makes the next read of a key local, if it can. It does not wait.
//
// A member takes a lease on its whole arc. Another node asks for the one key. In a ring with
// more arcs than a node may have leases, it opens a session only for a key that it reads again.
func (rt *Router) askForGrant(id ring.ID, key string) {
	need := subscription.Need{ID: id, Key: key}
	if !rt.leases.smallRing.Load() && rt.usesLeases() {
		again, _ := rt.leases.recent.ContainsOrAdd(id, struct{}{})
		need.OnlyIfOpen = !again
	}
	rt.ensureLease(need)
}

// askForLease opens a session with the leader of an identifier's arc, unless there is one.
func (rt *Router) askForLease(id ring.ID) { rt.ensureLease(subscription.Need{ID: id}) }

// ensureLease asks for a grant in the session with an arc's leader, and opens that session in the
// background if there is none.
func (rt *Router) ensureLease(need subscription.Need) {
	if !rt.usesLeases() {
		return
	}
	id := need.ID
	if r := rt.local.owner(id); r != nil {
		a, role := r.current()
		if role.leader == r.number || role.leader == 0 {
			return
		}
		need.Member, need.ArcEnd, need.OnlyIfOpen = true, a.Span.End, false
	} else {
		need.ArcEnd = rt.nodes.arcEnd(id)
	}
	open, isNew := rt.leases.cache.Ask(need, rt.cfg.now())
	if !isNew {
		return
	}
	rt.leases.wake.Fire()
	rt.tasks.Go(func(ctx context.Context) {
		// A session that cannot be opened only leaves reads as slow as they are without one.
		_, _ = subscribeCall.do(ctx, rt, id, subscribeRequest{rt.self, open})
		tasks.Sleep(ctx, reopenAfter)
		rt.leases.cache.Abandon(open.Session)
	})
}

// SetMirror makes this node a mirror of the keys under some prefixes, and of no others. A mirror
// keeps a lease with every arc, up to the limit on leases, and has a grant on all those keys.
func (rt *Router) SetMirror(prefixes []string) {
	rt.leases.cache.SetMirror(prefixes)
	rt.leases.wake.Fire()
}

// keepLeases renews the node's leases for as long as it has any, and opens those of a mirror.
func (rt *Router) keepLeases(ctx context.Context) {
	const ticksPerMirrorCheck = 2
	for ticks := 0; ; ticks++ {
		mirroring := rt.leases.cache.Mirroring()
		if mirroring && ticks%ticksPerMirrorCheck == 0 {
			for _, end := range rt.nodes.arcEnds(subscription.MaxLeases + rt.nodes.replicaCount()) {
				rt.askForLease(end)
			}
		}
		if !rt.leases.cache.Tick(rt.cfg.now()) && !mirroring || !tasks.Sleep(ctx, tasks.AlignPause(leaseTick)) {
			return
		}
	}
}

// noteRingSize records whether the node could have a lease with every arc.
func (rt *Router) noteRingSize() {
	rt.leases.smallRing.Store(len(rt.nodes.arcEnds(subscription.MaxLeases+1)) <= subscription.MaxLeases)
}

func (rt *Router) sendRequest(to ring.ID, req subscription.Request) {
	if to == rt.self {
		rt.deliverRequest(to, req)
	} else {
		requestNotice.Send(rt.cfg.Endpoint, rt.nodes.address(wire.Peer{ID: to}), req)
	}
}

// receiveUpdate passes a leader's update to its lease or its watch. It never blocks.
func (rt *Router) receiveUpdate(from ring.ID, u subscription.Update) {
	if rt.cfg.Ring.Gone(from) { // It may still believe that it leads an arc that has been rebuilt.
		return
	}
	if rt.leases.cache.Receive(from, u) || rt.watches.deliver(from, u) {
		return
	}
	if refusal, ok := subscription.Refusal(u); ok {
		rt.sendRequest(from, refusal)
	}
}

// nearerMember returns the member of an identifier's arc that is nearest to this node, if that
// is clearly nearer than the leader.
func (rt *Router) nearerMember(id ring.ID) (wire.Peer, bool) {
	if !rt.usesLeases() || rt.local.owner(id) != nil {
		return wire.Peer{}, false
	}
	leaderRTT, _ := rt.distance(rt.nodes.arcEnd(id))
	limit := leaderRTT - max(minMemberGain, time.Duration(minMemberGainShare*float64(leaderRTT)))
	for _, peer := range rt.nearestMembers(id) {
		if rtt, linked := rt.distance(peer.ID); linked && rtt < limit && !rt.nodes.lost(peer.ID) {
			return peer, true
		}
	}
	return wire.Peer{}, false
}

// raceMember asks a member and the leader at once, and returns the first linearizable answer. The
// member has one only under a lease, and never for an absent key, so asking it first would make
// those reads slower. Only the member forwards the read to a holder.
func (rt *Router) raceMember(ctx context.Context, id ring.ID, member wire.Peer, req readRequest) (readReply, error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	fromMember := make(chan readReply, 1)
	go func() {
		ask := arcRequest[readRequest]{id, readRequest{Key: req.Key, Forward: req.Forward, Leased: true}}
		answer, _ := readCall.sender(req).Do(ctx, rt.cfg.Endpoint, member, ask) // The leader is the fallback.
		if fromMember <- answer.Reply; answer.Reply.Linearizable {
			cancel()
		}
	}()
	reply, err := readCall.do(ctx, rt, id, readRequest{Key: req.Key})
	cancel()
	other := <-fromMember
	if err != nil && other.Linearizable {
		rt.countHops(1)
		return other, nil
	}
	reply.Sender = other.Sender
	return reply, err
}

// serveLeasedRead answers a reader that has asked the leader too. Without a lease it gives no
// record, but still forwards the read, since its own record is nearly always the current one.
func (r *replica) serveLeasedRead(id ring.ID, req readRequest) (reply readReply) {
	record, current := r.readLeased(id, req.Key, r.host.cfg.now())
	if !current { // The key may be so new that this replica lacks it.
		r.host.router.askForLease(id)
	}
	if record == nil {
		return reply
	}
	if req.Forward != nil && r.host.onForwardedRead != nil {
		reply.Sender = r.host.onForwardedRead(*req.Forward, *record)
	}
	if current {
		reply.Record, reply.Successor, reply.Linearizable = record, r.host.nodes.successorName(id), true
	}
	return reply
}
