package ring

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/michord/michord/internal/tasks"
	"github.com/michord/michord/internal/wire"
)

// The node with the lowest identifier raises the ring's level, after it has asked
// every member twice. No route table is sure to be whole, so each member also
// reports the members that it knows, lost ones too, and those are asked in turn.
//
//  1. The first poll asks only whether each supports the level. So a ring that
//     still has an older node goes on admitting older nodes.
//  2. In the second, each prepares before it reports: it records on disk that it
//     takes no older node into its route table any more. A node that joins through
//     a prepared one is prepared too.
//
// An older node that joins meanwhile is therefore either reported, and fails the
// poll, or refused. A member that does not answer fails the poll even if it has been
// upgraded, since it may be admitting older nodes behind a partition.
//
// A poll may be repeated, abandoned, or run by two nodes at once. So nothing is
// handed on when the node that polls dies, or another takes its place.
var pollCall = wire.Call[pollRequest, []contact]{Name: "ring.pollLevel"}

const (
	pollFanOut = 32
	// repollAfter is how long only the member that failed a poll is asked, before a
	// new poll finds out whether it is still a member, and at that address.
	repollAfter = time.Minute
	// loneWait is how long after its start a node that knows no other waits. Its disk
	// may be a copy from before they joined, and they probe it at least this often.
	loneWait = maxProbePause + 2*patience
)

type pollRequest struct {
	Level   int  `cbor:"1,keyasint"`
	Prepare bool `cbor:"2,keyasint,omitempty"`
	// Known summarises the members that the poll has found, so that the reply can
	// leave out each shard in which it would add none.
	Known memberDigests `cbor:"3,keyasint"`
}

// contact is enough of a member to ask it and to name it.
type contact struct {
	Peer wire.Peer `cbor:"1,keyasint"`
	Name string    `cbor:"2,keyasint"`
}

// memberDigests has the XOR of the fingerprints of each shard's identifiers.
type memberDigests [shards]uint64

func (d *memberDigests) add(id ID) { d[shardOf(id)] ^= fingerprint(Node{Peer: wire.Peer{ID: id}}) }

// levelRaiser is the state of followLevel's attempts to raise the level.
type levelRaiser struct {
	ring    *Ring
	started time.Time
	// failed is the member that failed the last poll, at failedAt.
	failed   *contact
	failedAt time.Time
}

// step raises the level, if that is this node's job and every member agrees. While
// it knows of a member that does not, it makes one call at most.
func (l *levelRaiser) step(ctx context.Context) {
	r := l.ring
	r.mu.RLock()
	first := r.routes.sorted[slices.IndexFunc(r.routes.sorted, func(e *route) bool { return !e.gone })].node.Peer.ID
	blocker, known := r.pickBlocker(), r.levels.known
	r.mu.RUnlock()
	switch {
	case first != r.self.ID || known.Level == r.cfg.TopLevel || r.Gone(r.self.ID):
		return
	case time.Since(l.started) < patience: // members that its saved table lacks greet it by then
		return
	case blocker != nil:
		if !blocker.Lost { // news of its upgrade may not come by itself
			_, _ = r.greet(ctx, blocker.Node.Peer, askMetrics, func(uint64) {})
		}
		return
	case l.failed != nil && time.Since(l.failedAt) < repollAfter && !r.Gone(l.failed.Peer.ID):
		if _, err := r.askMember(ctx, *l.failed, pollRequest{Level: r.cfg.TopLevel, Prepare: known.Next != 0}); err != nil {
			return
		}
	}
	l.failed = nil
	for _, prepare := range []bool{false, true} {
		if members, ok := l.poll(ctx, prepare); !ok || members == 1 && time.Since(l.started) < loneWait {
			return
		}
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.learnLevels(levelState{Level: r.cfg.TopLevel})
}

// poll asks every member, and stops at the first that fails. They are asked in a
// random order, so a poll is short while many would fail.
func (l *levelRaiser) poll(ctx context.Context, prepare bool) (members int, ok bool) {
	r := l.ring
	req := pollRequest{Level: r.cfg.TopLevel, Prepare: prepare}
	found := map[ID]bool{r.self.ID: true}
	// Known is empty in the first request, so that this node reports all that it knows.
	var known memberDigests
	known.add(r.self.ID)
	type answer struct {
		contacts []contact
		err      error
	}
	for queue := []contact{{Peer: r.Peer(), Name: r.cfg.Name}}; len(queue) > 0; req.Known = known {
		rand.Shuffle(len(queue), func(i, j int) { queue[i], queue[j] = queue[j], queue[i] })
		batch := queue[:min(len(queue), pollFanOut)]
		queue = queue[len(batch):]
		for i, a := range tasks.Map(batch, pollFanOut, func(c contact) (a answer) {
			a.contacts, a.err = r.askMember(ctx, c, req)
			return a
		}) {
			if a.err != nil {
				if l.failed, l.failedAt = &batch[i], time.Now(); ctx.Err() == nil {
					r.cfg.Log.Info("the ring's feature level waits for a node", "node", batch[i].Name, "err", a.err)
				}
				return 0, false
			}
			for _, c := range a.contacts {
				if id := c.Peer.ID; !found[id] && !r.Gone(id) {
					found[id], queue = true, append(queue, c)
					known.add(id)
				}
			}
		}
	}
	return len(found), true
}

func (r *Ring) askMember(ctx context.Context, c contact, req pollRequest) ([]contact, error) {
	ctx, cancel := r.withPatience(ctx, c.Peer.ID)
	defer cancel()
	return pollCall.Do(ctx, r.cfg.Endpoint, r.Locate(c.Peer), req)
}

func (r *Ring) servePoll(ctx context.Context, _ ID, req pollRequest) ([]contact, error) {
	if _, joined := r.Params(); !joined {
		return nil, errNotJoined
	}
	if req.Level > r.cfg.TopLevel {
		return nil, fmt.Errorf("it supports up to feature level %d", r.cfg.TopLevel)
	}
	if req.Prepare {
		r.mu.Lock()
		r.learnLevels(levelState{Next: req.Level})
		r.mu.Unlock()
		if err := r.saveLevels(ctx); err != nil {
			return nil, err
		}
	}
	return r.membersBeyond(req.Known), nil
}

// membersBeyond returns the members that this node knows, but for the shards in
// which a poll has found just those.
func (r *Ring) membersBeyond(known memberDigests) (members []contact) {
	r.mu.RLock()
	defer r.mu.RUnlock()
	// A table that is cut short matches in no shard. It is enough that each live node
	// is reported by its neighbours, and by those who know it to be older.
	linked := r.linkedIDs()
	var own memberDigests
	for _, e := range r.routes.sorted {
		if id := e.node.Peer.ID; !e.gone && (r.complete() || e.lost || e.older || slices.Contains(linked, id)) {
			own.add(id)
			members = append(members, contact{Peer: e.node.Peer, Name: e.node.Name})
		}
	}
	return slices.DeleteFunc(members, func(c contact) bool { return own[shardOf(c.Peer.ID)] == known[shardOf(c.Peer.ID)] })
}
