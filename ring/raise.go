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

// The node with the lowest identifier raises the ring's feature level. The invariant is that the
// level rises only when every member supports it, and that no node which lacks it can become a
// member afterwards. Call such a node older. The raiser polls every member twice:
//
//  1. The first poll asks only whether each member supports the level, and changes nothing. So a
//     ring that still has an older node goes on admitting older nodes.
//  2. In the second poll each member prepares before it answers. It records on disk that it will
//     not add an older node to its route table any more (see checkNewcomer). A node that joins
//     through a prepared one is prepared too.
//
// If both polls succeed, the invariant holds for these reasons:
//
//   - No member is missed. No one route table is sure to be whole, so each member answers with
//     the members that it knows, lost ones included, and those are polled in turn.
//   - No older node slips in during the polls. If it entered a member's table before that member
//     prepared, it is in the member's answer, and fails the poll. If it comes later, the member
//     refuses it, even after a restart.
//   - No member is passed over for being silent. It fails the poll even if it is known to have been
//     upgraded, because it may be admitting older nodes behind a partition. The level waits until
//     it answers or is forgotten.
//
// Safety does not depend on there being one raiser. Preparing is idempotent, so a poll may be
// repeated, abandoned, or run by two nodes at once. Nothing has to be handed over when the raiser
// dies, or when a node with a lower identifier joins.
var pollCall = wire.Call[pollRequest, []contact]{Name: "ring.pollLevel"}

const (
	// pollFanOut bounds the members that a poll asks at once.
	pollFanOut = 32
	// repollAfter is how long the raiser asks only the member that failed the last poll. After
	// that it starts a new poll, since that node may have moved or may no longer be a member.
	repollAfter = time.Minute
	// loneWait is how long after its start a node that knows no other node waits to raise the
	// level. Its disk may be a copy from before the others joined. If so they have it as lost, and
	// probe it within this time.
	loneWait = maxProbePause + 2*answerTimeout
)

// pollRequest asks a member whether it supports Level, and which other members it knows.
type pollRequest struct {
	Level int `cbor:"1,keyasint"`
	// Prepare is set in the second poll.
	Prepare bool `cbor:"2,keyasint,omitempty"`
	// Known summarizes the members that the poll has found so far, so that the reply can leave out
	// each shard to which it would add nothing.
	Known memberDigests `cbor:"3,keyasint"`
}

// contact has what a poll needs to call a member, and to name it in the log.
type contact struct {
	Peer wire.Peer `cbor:"1,keyasint"`
	Name string    `cbor:"2,keyasint"`
}

// memberDigests has, for each shard, the XOR of the fingerprints of the members' identifiers.
type memberDigests [shards]uint64

func (d *memberDigests) add(id ID) { d[shardOf(id)] ^= idFingerprint(id) }

// levelRaiser tries to raise the ring's level. The goroutine of levelLoop owns it.
type levelRaiser struct {
	ring    *Ring
	started time.Time
	// failed is the member that failed the last poll, at failedAt.
	failed   *contact
	failedAt time.Time
}

// step raises the level if this node has the lowest identifier and both polls succeed. While
// it knows of a member that would fail a poll, it makes at most one call.
func (l *levelRaiser) step(ctx context.Context) {
	r := l.ring
	r.mu.RLock()
	i := slices.IndexFunc(r.routes.sorted, func(e *route) bool { return !e.gone })
	lowest := r.routes.sorted[i].node.Peer.ID
	blocker, known := r.pickBlocker(), r.levels
	r.mu.RUnlock()
	switch {
	case lowest != r.self || known.Level == r.cfg.TopLevel || r.Gone(r.self):
		return
	case time.Since(l.started) < answerTimeout:
		// Give the members that the saved route table lacks the time to send a heartbeat.
		return
	case blocker != nil:
		if !blocker.Lost {
			// News of its upgrade may not arrive by itself, so ask.
			_ = r.ping(ctx, blocker.Node.Peer)
		}
		return
	case l.failed != nil && time.Since(l.failedAt) < repollAfter && !r.Gone(l.failed.Peer.ID):
		if _, err := r.askMember(ctx, *l.failed, pollRequest{Level: r.cfg.TopLevel, Prepare: known.Next != 0}); err != nil {
			return
		}
	}
	l.failed = nil
	for _, prepare := range []bool{false, true} {
		members, ok := l.poll(ctx, prepare)
		if !ok || members == 1 && time.Since(l.started) < loneWait {
			return
		}
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.mergeLevels(levelState{Level: r.cfg.TopLevel})
}

// poll asks every member, and returns their number. It stops and reports false at the first
// that fails. It asks them in a random order, so that it ends early while many would fail.
func (l *levelRaiser) poll(ctx context.Context, prepare bool) (members int, ok bool) {
	r := l.ring
	req := pollRequest{Level: r.cfg.TopLevel, Prepare: prepare}
	found := map[ID]bool{r.self: true}
	var known memberDigests
	known.add(r.self)
	type answer struct {
		contacts []contact
		err      error
	}
	// The poll starts with this node. Known is empty in that request, so that the node reports
	// every member that it knows.
	queue := []contact{{Peer: r.Peer(), Name: r.cfg.Name}}
	for len(queue) > 0 {
		rand.Shuffle(len(queue), func(i, j int) { queue[i], queue[j] = queue[j], queue[i] })
		batch := queue[:min(len(queue), pollFanOut)]
		queue = queue[len(batch):]
		answers := tasks.Map(batch, pollFanOut, func(c contact) (a answer) {
			a.contacts, a.err = r.askMember(ctx, c, req)
			return a
		})
		for i, a := range answers {
			if a.err != nil {
				l.failed, l.failedAt = &batch[i], time.Now()
				if ctx.Err() == nil {
					r.cfg.Log.Info("the ring's feature level waits for a node", "node", batch[i].Name, "err", a.err)
				}
				return 0, false
			}
			for _, c := range a.contacts {
				if id := c.Peer.ID; !found[id] && !r.Gone(id) {
					found[id] = true
					queue = append(queue, c)
					known.add(id)
				}
			}
		}
		req.Known = known
	}
	return len(found), true
}

func (r *Ring) askMember(ctx context.Context, c contact, req pollRequest) ([]contact, error) {
	ctx, cancel := r.withAnswerTimeout(ctx, c.Peer.ID)
	defer cancel()
	return pollCall.Do(ctx, r.cfg.Endpoint, r.Locate(c.Peer), req)
}

// servePoll fails if this node lacks the level. Otherwise it prepares if it is asked to, and
// only then lists the members that it knows. The order matters: the list must include any
// older node that got in before this one had prepared.
func (r *Ring) servePoll(ctx context.Context, _ ID, req pollRequest) ([]contact, error) {
	if _, joined := r.Params(); !joined {
		return nil, errNotJoined
	}
	if req.Level > r.cfg.TopLevel {
		return nil, fmt.Errorf("it supports up to feature level %d", r.cfg.TopLevel)
	}
	if req.Prepare {
		r.mu.Lock()
		r.mergeLevels(levelState{Next: req.Level})
		r.mu.Unlock()
		if err := r.saveLevels(ctx); err != nil {
			return nil, err
		}
	}
	return r.membersBeyond(req.Known), nil
}

// membersBeyond returns the members that this node knows, leaving out each shard in which the
// poll has found exactly the same ones.
func (r *Ring) membersBeyond(known memberDigests) (members []contact) {
	r.mu.RLock()
	defer r.mu.RUnlock()
	// A full table would match the poll's digests in no shard, and be sent whole. So a node with a
	// full table reports only its neighbours, and the nodes that it knows to be lost or older. That
	// is enough, since every live node is some node's neighbour.
	neighbours := r.neighbourIDs()
	var own memberDigests
	for _, e := range r.routes.sorted {
		if id := e.node.Peer.ID; !e.gone && (r.complete() || e.lost || e.older || slices.Contains(neighbours, id)) {
			own.add(id)
			members = append(members, contact{Peer: e.node.Peer, Name: e.node.Name})
		}
	}
	return slices.DeleteFunc(members, func(c contact) bool { return own[shardOf(c.Peer.ID)] == known[shardOf(c.Peer.ID)] })
}
