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

var admitCall = wire.Call[Node, admission]{Name: "ring.admit", AnyRing: true}

const joinRetry = 200 * time.Millisecond

// Params is what is fixed when a ring is created.
type Params struct {
	Ring wire.RingID `cbor:"1,keyasint"`
	// Replicas is the number of members that each arc should have.
	Replicas int `cbor:"2,keyasint"`
}

const charterSetting = disk.Setting[Params]("charter")

type admission struct {
	Charter Params     `cbor:"1,keyasint"`
	Sponsor wire.Peer  `cbor:"2,keyasint"`
	Levels  levelState `cbor:"3,keyasint,omitzero"`
}

// Params returns the ring's charter, or false if this node is in no ring yet.
func (r *Ring) Params() (Params, bool) {
	r.mu.RLock()
	defer r.mu.RUnlock()
	return r.charter, r.joined
}

// Joined reports whether the node that has this database is in a ring.
func Joined(db *disk.DB) (bool, error) {
	_, joined, err := charterSetting.Load(db)
	return joined, err
}

// Create makes a new ring of this node alone. with is written atomically with
// the charter, so that no ring exists without its first arc.
func (r *Ring) Create(replicas int, with *disk.Batch) error {
	charter := Params{Replicas: replicas}
	rand.Read(charter.Ring[:])
	charterSetting.Put(with, charter)
	top := levelState{Level: r.cfg.TopLevel}
	levelSetting.Put(with, top)
	if err := r.cfg.DB.Write(with); err != nil {
		return fmt.Errorf("create the ring: %w", err)
	}
	r.setSavedLevels(top)
	r.enter(charter)
	return nil
}

func (r *Ring) enter(charter Params) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if !r.joined {
		close(r.entered)
	}
	r.charter, r.joined = charter, true
	r.cfg.Endpoint.SetRing(charter.Ring)
}

// Join enters the ring through any of the seeds. They may be starting too, so
// it tries until ctx ends, unless every one has refused for good.
func (r *Ring) Join(ctx context.Context) error {
	var last error
	for {
		admitted, final, err := r.seekAdmission(ctx)
		if err == nil {
			if err = r.link(ctx, admitted); err == nil {
				return nil
			}
		}
		if last == nil || ctx.Err() == nil {
			last = err
		}
		if final || !tasks.Sleep(ctx, joinRetry) {
			return fmt.Errorf("join through %s: %w", strings.Join(r.cfg.Seeds, ", "), last)
		}
	}
}

// seekAdmission asks all the seeds at once, and takes the first that admits us.
func (r *Ring) seekAdmission(ctx context.Context) (admitted admission, final bool, err error) {
	ctx, cancel := context.WithTimeout(ctx, 4*patience)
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
	var refusal error
	for _, a := range answers {
		switch {
		case a.err == nil:
			return a.admission, false, nil
		case errors.Is(a.err, michord.ErrUnauthorized), errors.Is(a.err, michord.ErrInvalid):
			refusal = a.err
		default:
			err = a.err
		}
	}
	if refusal != nil {
		return admitted, err == nil, refusal
	}
	return admitted, false, err
}

func (r *Ring) serveAdmit(ctx context.Context, from ID, joiner Node) (admission, error) {
	charter, joined := r.Params()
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
	var namesake *wire.Peer
	for m := range r.Clockwise(r.self.ID) {
		if m.Name == joiner.Name && m.Peer.ID != joiner.Peer.ID && !m.Lost {
			namesake = &m.Peer
		}
	}
	if namesake != nil {
		if _, err := r.Probe(ctx, *namesake); err == nil {
			return admission{}, michord.ErrInvalid.Errorf("the node at %s is already named %q: choose another --name", namesake.Addr, joiner.Name)
		}
	}
	return admission{Charter: charter, Sponsor: r.Peer(), Levels: r.knownLevels()}, nil
}

// link is Zave's join: find the predecessor, and copy its whole successor list.
func (r *Ring) link(ctx context.Context, admitted admission) error {
	r.cfg.Endpoint.SetRing(admitted.Charter.Ring)
	if err := r.sync(ctx, admitted.Sponsor); err != nil {
		return err
	}
	if admitted.Levels.Level < r.cfg.TopLevel {
		if err := r.inheritLost(ctx, admitted.Sponsor); err != nil {
			return err
		}
	}
	found, err := r.lookupFrom(ctx, admitted.Sponsor, stepRequest{Target: r.self.ID, Avoid: []ID{r.self.ID}})
	if err != nil {
		return err
	}
	reply, err := r.exchange(ctx, found.Trail[len(found.Trail)-1], askSuccessors)
	if err != nil {
		return err
	}
	// Others may have joined between the predecessor and us since the lookup.
	list := append(reply.Successors, reply.From)
	before := Span{Start: reply.From.Peer.ID, End: r.self.ID}
	for len(list) > 1 && before.Contains(list[0].Peer.ID) {
		list = list[1:]
	}
	r.mu.Lock()
	r.adoptList(list)
	r.predecessor = &reply.From.Peer.ID
	r.learnLevels(admitted.Levels.merge(reply.Levels))
	levels := r.levels.known
	r.mu.Unlock()

	var b disk.Batch
	charterSetting.Put(&b, admitted.Charter)
	levelSetting.Put(&b, levels)
	routesSetting.Put(&b, r.allRumours())
	if err := r.cfg.DB.Write(&b); err != nil {
		return err
	}
	r.setSavedLevels(levels)
	r.enter(admitted.Charter)
	return nil
}
