package pointers

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"go.etcd.io/raft/v3"
	pb "go.etcd.io/raft/v3/raftpb"

	"github.com/michord/michord/internal/crew"
	"github.com/michord/michord/internal/disk"
	"github.com/michord/michord/internal/ring"
	"github.com/michord/michord/internal/wire"
)

// A snapshot is copied while the arc goes on writing, as a virtual machine is
// migrated: page by page, with each row that changes meanwhile sent again, and
// the last few together with the state that they belong to. So it holds no
// transaction open, needs no room on the sender, and arrives up to date. It is
// committed state, so any member may send it.
var snapshotTransfer = wire.Transfer[offer]{Name: "pointers.snapshot"}

const (
	maxSnapshotsOut = 4
	pageRows        = 1024
	// maxTouched ends a snapshot that cannot keep up with the arc's writes.
	maxTouched    = 1 << 17
	snapshotRetry = time.Second
)

var errUnwanted = errors.New("the node wants no snapshot of that arc now")

type offer struct {
	Group  groupID `cbor:"1,keyasint"`
	Number uint64  `cbor:"2,keyasint"`
}

// parcel is part of a snapshot. The last has an Arc.
type parcel struct {
	Cells []cell   `cbor:"1,keyasint,omitempty"`
	Arc   *arc     `cbor:"2,keyasint,omitempty"`
	At    position `cbor:"3,keyasint,omitzero"`
}

// unpack adds a parcel's rows to b.
func (p parcel) unpack(b *disk.Batch, bucket string) error {
	for _, c := range p.Cells {
		if err := c.Row.check(); err != nil {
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

// seed is a snapshot on its way out. It belongs to the loop.
type seed struct {
	shelves []shelf // as when it began
	next    row
	scanned bool
	touched map[row]bool
}

func (r *replica) noteTouched(changed row) {
	for _, s := range r.seeds {
		if s.touched != nil && len(s.touched) <= maxTouched {
			s.touched[changed] = true
		}
	}
}

func (r *replica) sendSnapshot(number uint64) {
	peer, ok := r.peer(number)
	if !ok || r.seeds[number] != nil {
		return
	}
	s, span := &seed{}, r.arc.Span
	r.seeds[number] = s
	r.background(func(ctx context.Context) func() {
		at, err := r.stream(ctx, peer, number, s)
		if err != nil {
			r.k.cfg.Log.Debug("cannot send a snapshot", "arc", span.String(), "node", r.k.cfg.Ring.Name(peer.ID), "err", err)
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
				c.heard, c.lackingSince = time.Now(), time.Time{}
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

func (r *replica) nextParcel(s *seed) (p parcel, err error) {
	if s.touched == nil {
		s.shelves, s.touched = r.shelves.list, map[row]bool{}
	}
	if !slices.Equal(s.shelves, r.shelves.list) || len(s.touched) > maxTouched {
		return p, errors.New("the arc changed too much meanwhile")
	}
	size := 0
	for changed := range s.touched {
		if size > 4*maxPageBytes {
			return p, nil
		}
		delete(s.touched, changed)
		if _, held := r.shelves.bucketOf(changed.place()); !held {
			continue // of a hand-over that began and was abandoned since the last parcel
		}
		value, err := r.shelves.get(changed)
		if err != nil {
			return p, err
		}
		p.Cells = append(p.Cells, cell{Row: changed, Value: value})
		size += len(changed) + len(value) + 16
	}
	if !s.scanned {
		pg, err := r.shelves.scan(wholeRing, s.next, row("").beyond(), pageRows)
		if err != nil {
			return p, err
		}
		p.Cells, s.next, s.scanned = append(p.Cells, pg.cells...), pg.next, !pg.more
	}
	if s.scanned {
		p.Arc, p.At = new(r.arc), r.applied
	}
	return p, nil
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
		return fmt.Errorf("the snapshot of arc %s is not for this node", a.Span)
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
		return fmt.Errorf("another member of arc %s is in the way", a.Span)
	}
	_, err := within(ctx, r, func() (struct{}, error) { return struct{}{}, r.restore(s, b) })
	return err
}

// restore follows Raft's own rule: a log that reaches the snapshot is kept,
// since its later entries may have been acknowledged.
func (r *replica) restore(s saved, b *disk.Batch) error {
	if err := r.settle(); err != nil {
		panic(err) // the loop reports it
	}
	if s.Applied.Index <= r.applied.Index || r.log.has(s.Applied) {
		return nil
	}
	if s.Recovered = r.recovered; r.term >= s.Term {
		s.Term, s.Vote = r.term, r.vote
	}
	s.put(b)
	b.Drop(r.log.bucket)
	for _, old := range append(r.shelves.discarded, r.shelves.list...) {
		throwAway(b, old)
	}
	// Readers are turned away meanwhile, rather than meet rows that are being swept.
	r.locked(func() { r.gone = true })
	if err := r.k.cfg.DB.Write(b); err != nil {
		r.locked(func() { r.gone = false })
		return err
	}
	if err := r.load(s); err != nil {
		panic(err)
	}
	r.k.announce()
	return nil
}
