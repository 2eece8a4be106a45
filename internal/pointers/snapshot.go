package pointers

import (
	"context"
	"errors"
	"fmt"
	"time"

	"go.etcd.io/raft/v3"
	pb "go.etcd.io/raft/v3/raftpb"

	"github.com/michord/michord/internal/crew"
	"github.com/michord/michord/internal/disk"
	"github.com/michord/michord/internal/ring"
	"github.com/michord/michord/internal/wire"
)

// A snapshot is a copy of a member's rows (see copy.go) on a stream of its own. It
// is committed state, so any sound member may send it.
var snapshotTransfer = wire.Transfer[offer]{Name: "pointers.snapshot"}

const (
	maxSnapshotsOut = 4
	snapshotRetry   = time.Second
)

var errUnwanted = errors.New("the node wants no snapshot of that arc now")

type offer struct {
	Group  groupID `cbor:"1,keyasint"`
	Number uint64  `cbor:"2,keyasint"`
}

// unpack adds a parcel's rows to b.
func (p parcel) unpack(b *disk.Batch, bucket string) error {
	for _, c := range p.Cells {
		if err := c.check(); err != nil {
			return err
		}
		if len(c.Value) == 0 {
			b.Delete(bucket, []byte(c.Row))
		} else {
			b.Put(bucket, []byte(c.Row), c.Value)
		}
	}
	return nil
}

func (r *replica) sendSnapshot(number uint64) {
	peer, ok := r.peer(number)
	if !ok || r.seeds[number] != nil || r.damage != sound {
		return
	}
	s, span := &seed{}, r.arc.Span
	r.seeds[number] = s
	r.background(func(ctx context.Context) func() {
		at, err := r.stream(ctx, peer, number, s)
		if err != nil {
			r.k.cfg.Log.Debug("cannot send a snapshot", "arc", r.k.cfg.Ring.Name(span.End), "node", r.k.cfg.Ring.Name(peer.ID), "err", err)
			crew.Sleep(ctx, snapshotRetry)
		}
		return func() {
			delete(r.seeds, number)
			if status := r.node.BasicStatus(); err == nil && status.RaftState == raft.StateLeader {
				// The member has said that it holds everything up to there.
				_ = r.node.Step(&pb.Message{
					Type: pb.MsgAppResp.Enum(), From: new(number), To: new(r.number), Term: new(status.GetTerm()), Index: new(at.Index),
				})
			}
			r.node.ReportSnapshot(number, raft.SnapshotFailure) // ends the pause, if that did not
			if c := r.contacts[number]; c != nil && err == nil {
				c.copied, c.lackingSince = time.Now(), time.Time{}
			}
			r.reviewDue = true
		}
	})
}

func (r *replica) stream(ctx context.Context, peer wire.Peer, number uint64, s *seed) (position, error) {
	select {
	case r.k.snapshotSlots <- struct{}{}:
		defer func() { <-r.k.snapshotSlots }()
	case <-ctx.Done():
		return position{}, ctx.Err()
	}
	out, err := snapshotTransfer.Open(ctx, r.k.cfg.Endpoint, peer, offer{Group: r.group, Number: number})
	if err != nil {
		return position{}, err
	}
	defer out.Close()
	for {
		p, err := within(ctx, r, func() (parcel, error) { return r.nextParcel(s) })
		if err != nil {
			return position{}, err
		}
		if sendErr := wire.Write(out, p); sendErr != nil || p.Arc != nil {
			_, err := wire.Read[struct{}](out)
			return p.At, errors.Join(err, sendErr)
		}
	}
}

func (k *Keeper) serveSnapshot(ctx context.Context, from ring.ID, o offer, in *wire.Stream) (err error) {
	if k.cfg.Ring.Gone(from) {
		return errUnwanted
	}
	fresh := freshShelf(wholeRing)
	if err := k.startFilling(o, fresh.Bucket); err != nil {
		return err
	}
	defer k.stopFilling(o.Group)
	var b disk.Batch
	throwAway(&b, fresh)
	for {
		p, err := wire.Read[parcel](in)
		if err != nil {
			return err
		}
		if err := p.unpack(&b, fresh.Bucket); err != nil {
			return err
		}
		if p.Arc != nil {
			if err := k.install(ctx, o, p, fresh, &b); err != nil {
				return err
			}
			return wire.Write(in, struct{}{})
		}
		if err := k.cfg.DB.Write(&b); err != nil {
			return err
		}
		b = disk.Batch{}
	}
}

func (k *Keeper) startFilling(o offer, bucket string) error {
	k.mu.Lock()
	defer k.mu.Unlock()
	if _, busy := k.filling[o.Group]; busy || !k.started || k.retired(o.Group, o.Number) {
		return errUnwanted
	}
	k.filling[o.Group] = bucket
	return nil
}

func (k *Keeper) isFilling(group groupID) bool {
	k.mu.RLock()
	defer k.mu.RUnlock()
	_, filling := k.filling[group]
	return filling
}

func (k *Keeper) stopFilling(group groupID) {
	k.mu.Lock()
	defer k.mu.Unlock()
	delete(k.filling, group)
	k.sweepNow.Ring()
}

// install makes a snapshot this node's state of its arc. b has its last rows.
func (k *Keeper) install(ctx context.Context, o offer, last parcel, fresh shelf, b *disk.Batch) error {
	a := *last.Arc
	if m, ok := a.member(o.Number); !ok || m.Peer.ID != k.self || a.Group != o.Group {
		return fmt.Errorf("the snapshot of %s is not for this node", k.title(a.Span))
	}
	s := startingAt(last.At, o.Number, a, []shelf{{a.Span, fresh.Bucket}})
	if a.Incoming != nil {
		s.Shelves = append(s.Shelves, shelf{a.Incoming.Span, fresh.Bucket})
	}
	if err := s.check(); err != nil {
		return err
	}
	retrieve(b, fresh)
	if k.claim(o.Group, o.Number) {
		return k.create(s, b)
	}
	r := k.replica(o.Group)
	if r == nil || r.number != o.Number {
		return fmt.Errorf("another member of %s is in the way", k.title(a.Span))
	}
	had, _ := r.view()
	if err := k.checkSplitOff(ctx, had, a); err != nil {
		return err
	}
	_, err := within(ctx, r, func() (none struct{}, err error) {
		if must(r.settle()); r.arc.Span != had.Span {
			return none, errRefused
		}
		return none, r.restore(s, b)
	})
	return err
}

// checkSplitOff fails unless the places that an arc had, and has since split off, are
// safe without this member's rows. Those and its log may be all that is left of a
// child whose other members have died, or have yet to be created. A child is safe if
// this node has a sound member of it, or a majority of its members answers.
func (k *Keeper) checkSplitOff(ctx context.Context, had, now arc) error {
	if now.Version <= had.Version {
		return nil
	}
	for place := now.Span.Start; had.Span.Surrounds(place); {
		owner, found := k.soundHolder(place, had)
		if !found {
			var err error
			if owner, err = describeCall.do(ctx, k, place, struct{}{}); err != nil {
				return fmt.Errorf("this node may have the last copy of what was split off: %w", err)
			}
		}
		if !(ring.Span{Start: had.Span.Start, End: place}).Surrounds(owner.Span.Start) {
			break // it reaches back over all the rest
		}
		place = owner.Span.Start
	}
	return nil
}

// soundHolder finds an undamaged member here that has had a place since a had it.
func (k *Keeper) soundHolder(place ring.ID, a arc) (arc, bool) {
	r := k.holder(place)
	if r == nil {
		return arc{}, false
	}
	r.mu.RLock()
	defer r.mu.RUnlock()
	return r.arc, r.group != a.Group && r.arc.Version > a.Version && r.damage == sound && !r.gone
}

// restore follows Raft's own rule: a log that reaches the snapshot is kept, since
// its later entries may have been acknowledged. A sound member with such a log needs
// no snapshot. A damaged one takes its rows.
func (r *replica) restore(s saved, b *disk.Batch) error {
	keepLog := s.Applied.Index <= r.applied.Index || r.log.has(s.Applied)
	switch {
	case !keepLog:
		b.Drop(r.log.bucket)
	case r.damage == sound:
		return nil
	default:
		if err := r.replayOnto(&s, b); err != nil {
			return err
		}
		s.Compacted, s.LastIndex = r.log.compacted, r.log.last().Index
	}
	if s.Recovered, s.RecoveredAt, s.Forgot = r.recovered, r.recoveredAt, r.forgot; r.term >= s.Term {
		s.Term, s.Vote = r.term, r.vote
	}
	s.put(b)
	for _, old := range append(r.shelves.discarded, r.shelves.list...) {
		throwAway(b, old)
	}
	// Readers are turned away meanwhile, rather than meet rows that are being swept.
	r.locked(func() { r.gone = true })
	if err := r.k.cfg.DB.Write(b); err != nil {
		r.locked(func() { r.gone = false })
		return err
	}
	if r.damage != sound {
		r.k.cfg.Log.Info("this node's damaged copy of an arc has been rebuilt from a sound one", "arc", r.k.cfg.Ring.Name(s.Arc.Span.End))
	}
	must(r.load(s))
	r.k.announce()
	return nil
}
