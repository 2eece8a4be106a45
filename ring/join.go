package ring

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/disk"
	"github.com/michord/michord/internal/tasks"
	"github.com/michord/michord/internal/wire"
)

// A node joins in two steps. First it asks a seed to admit it, which changes nothing at the seed.
// Then it does Zave's join: it looks up its predecessor, and copies that node's successor list.
// Stabilization does the rest (see stabilize.go). Joining keeps these invariants:
//
//   - Two rings never mix, even if they share a secret. Admission is the only call that is served
//     to a node of another ring or of none, and its reply gives the joiner the ring's id. The
//     endpoint checks that id on every other call.
//   - A node that is refused admission enters no route table. The seed checks its version, address
//     and name before handing out the ring's id, without which it can send no heartbeat.
//   - A node never acts as a member without a successor list. It answers no heartbeat and no step
//     of a lookup until it has copied the list, and another node takes it as its first successor
//     only after it has answered a heartbeat. The list is copied whole, because a node that knew
//     only one successor would be cut off if that one failed.
//   - A node that restarts has either joined completely or not at all. It saves the ring's
//     parameters, its feature level and the route table in one atomic write, before it counts
//     itself as joined.
var admitCall = wire.Call[Node, admission]{Name: "ring.admit", AnyRing: true}

// joinRetry is the pause between two attempts to join.
const joinRetry = 200 * time.Millisecond

// Params is what is fixed when a ring is created. It is plumbing for packages pointers and node.
type Params struct {
	// Ring is chosen at random, and tells this ring from others that have the same secret.
	Ring wire.RingID `cbor:"1,keyasint"`
	// Replicas is the number of members that each arc should have.
	Replicas int `cbor:"2,keyasint"`
}

// paramsSetting is on disk if and only if the node is in a ring.
const paramsSetting = disk.Setting[Params]("charter")

// admission is a seed's answer to a node that may join.
type admission struct {
	Params Params     `cbor:"1,keyasint"`
	Seed   wire.Peer  `cbor:"2,keyasint"`
	Levels levelState `cbor:"3,keyasint,omitzero"`
}

// Params returns the ring's parameters, or false if this node is in no ring yet.
func (r *Ring) Params() (Params, bool) {
	r.mu.RLock()
	defer r.mu.RUnlock()
	return r.params, r.joined
}

// Joined reports whether the node that owns a database is in a ring. It is plumbing for package
// node.
func Joined(db *disk.DB) (bool, error) {
	_, joined, err := paramsSetting.Load(db)
	return joined, err
}

// Create makes a new ring of this node alone, at the top feature level. It writes the batch
// atomically with the ring's parameters, so that no ring ever exists without its first arc.
func (r *Ring) Create(replicas int, batch *disk.Batch) error {
	params := Params{Replicas: replicas}
	rand.Read(params.Ring[:])
	paramsSetting.Put(batch, params)
	top := levelState{Level: r.cfg.TopLevel}
	levelSetting.Put(batch, top)
	if err := r.cfg.DB.Write(batch); err != nil {
		return fmt.Errorf("create the ring: %w", err)
	}
	r.setSavedLevels(top)
	r.markJoined(params)
	return nil
}

// markJoined makes the node act as a member. The parameters are on disk already.
func (r *Ring) markJoined(params Params) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if !r.joined {
		close(r.joinedCh)
	}
	r.params, r.joined = params, true
	r.cfg.Endpoint.SetRing(params.Ring)
}

// Join enters the ring through any of the seeds. They may be starting too, so it keeps trying
// until ctx ends, unless every one of them has refused this node for a lasting reason.
func (r *Ring) Join(ctx context.Context) error {
	var last error
	for {
		admitted, final, err := r.requestAdmission(ctx)
		if err == nil {
			if err = r.completeJoin(ctx, admitted); err == nil {
				return nil
			}
		}
		// An attempt that ctx cut short explains less than the one before it.
		if last == nil || ctx.Err() == nil {
			last = err
		}
		if final || !tasks.Sleep(ctx, joinRetry) {
			return fmt.Errorf("join through %s: %w", strings.Join(r.cfg.Seeds, ", "), last)
		}
	}
}

// requestAdmission asks all the seeds at once, and stops as soon as one admits this node. If none
// does, final reports whether every seed refused it, so that trying again would not help.
func (r *Ring) requestAdmission(ctx context.Context) (admitted admission, final bool, err error) {
	ctx, cancel := context.WithTimeout(ctx, 4*answerTimeout)
	defer cancel()
	type answer struct {
		admission
		err error
	}
	self := r.Self().Node
	answers := tasks.Map(r.cfg.Seeds, fanOut, func(addr string) (a answer) {
		if a.admission, a.err = admitCall.Do(ctx, r.cfg.Endpoint, wire.Peer{Addr: addr}, self); a.err != nil {
			return a
		}
		if a.err = r.checkSupported(a.Levels); a.err == nil {
			cancel()
		}
		return a
	})
	var refusal, failure error
	for _, a := range answers {
		switch {
		case a.err == nil:
			return a.admission, false, nil
		case errors.Is(a.err, michord.ErrUnauthorized), errors.Is(a.err, michord.ErrInvalid):
			refusal = a.err
		default:
			failure = a.err
		}
	}
	if refusal != nil {
		return admission{}, failure == nil, refusal
	}
	return admission{}, false, failure
}

// serveAdmit admits a joiner if it supports the ring's feature level, can be reached at the
// address that it advertises, and does not have the name of a node that answers. Two nodes that
// join at the same moment can still get the same name, which the ring's status then reports.
func (r *Ring) serveAdmit(ctx context.Context, from ID, joiner Node) (admission, error) {
	params, joined := r.Params()
	if !joined {
		return admission{}, fmt.Errorf("%w: start the first node of a ring without --join", errNotJoined)
	}
	r.mu.RLock()
	err := r.checkNewcomer(from)
	r.mu.RUnlock()
	if err != nil {
		return admission{}, err
	}
	if err := r.cfg.Endpoint.Verify(ctx, joiner.Peer); err != nil {
		return admission{}, michord.ErrInvalid.Errorf(
			"the ring cannot reach this node at the address that it advertises (%w): set --advertise, and open that UDP port", err)
	}
	var sameName *wire.Peer
	for m := range r.Clockwise(r.self) {
		if m.Name == joiner.Name && m.Peer.ID != joiner.Peer.ID && !m.Lost {
			sameName = &m.Peer
		}
	}
	if sameName != nil {
		if _, err := r.Probe(ctx, *sameName); err == nil {
			return admission{}, michord.ErrInvalid.Errorf("the node at %s is already named %q: choose another --name", sameName.Addr, joiner.Name)
		}
	}
	return admission{Params: params, Seed: r.Peer(), Levels: r.knownLevels()}, nil
}

// completeJoin copies the seed's route table, finds this node's predecessor, copies that node's
// successor list, and saves the result.
func (r *Ring) completeJoin(ctx context.Context, admitted admission) error {
	r.cfg.Endpoint.SetRing(admitted.Params.Ring)
	if err := r.sync(ctx, admitted.Seed); err != nil {
		return err
	}
	if admitted.Levels.Level < r.cfg.TopLevel {
		if err := r.inheritLost(ctx, admitted.Seed); err != nil {
			return err
		}
	}
	// A lookup ends at the predecessor of its target. It avoids this node, which others may have
	// heard of already but which cannot answer yet.
	found, err := r.lookupFrom(ctx, admitted.Seed, stepRequest{Target: r.self, Avoid: []ID{r.self}})
	if err != nil {
		return err
	}
	predecessor := found.Trail[len(found.Trail)-1]
	reply, err := r.exchange(ctx, predecessor, askSuccessors)
	if err != nil {
		return err
	}
	// In a small ring the predecessor is also the last successor. Nodes that have joined between
	// it and this node since the lookup head its list, and are not successors of this node.
	list := append(reply.Successors, reply.From)
	behind := Span{Start: reply.From.Peer.ID, End: r.self}
	for len(list) > 1 && behind.Contains(list[0].Peer.ID) {
		list = list[1:]
	}
	r.mu.Lock()
	r.adoptSuccessorList(list)
	r.predecessor = &reply.From.Peer.ID
	r.mergeLevels(admitted.Levels.merge(reply.Levels))
	levels := r.levels
	r.mu.Unlock()

	var b disk.Batch
	paramsSetting.Put(&b, admitted.Params)
	levelSetting.Put(&b, levels)
	routesSetting.Put(&b, r.allUpdates())
	if err := r.cfg.DB.Write(&b); err != nil {
		return err
	}
	r.setSavedLevels(levels)
	r.markJoined(admitted.Params)
	return nil
}
