package pointers

import (
	"context"
	"errors"
	"fmt"
	"time"

	"go.etcd.io/raft/v3"
	pb "go.etcd.io/raft/v3/raftpb"

	"github.com/michord/michord/internal/disk"
	"github.com/michord/michord/internal/tasks"
	"github.com/michord/michord/internal/wire"
	"github.com/michord/michord/pointers/internal/raftlog"
	"github.com/michord/michord/pointers/internal/snapshot"
	"github.com/michord/michord/pointers/internal/state"
	"github.com/michord/michord/ring"
)

// A snapshot is a copy of a replica's rows, on a stream of its own (see package snapshot). It
// contains only committed state, so any undamaged member may send it, and not only the leader.
var snapshotTransfer = wire.Transfer[snapshotHeader]{Name: "pointers.snapshot"}

const (
	maxSnapshotsOut = 4
	snapshotRetry   = time.Second
)

var errUnwanted = errors.New("the node wants no snapshot of that arc now")

// snapshotHeader names the replica that a snapshot is for.
type snapshotHeader struct {
	Group  state.GroupID `cbor:"1,keyasint"`
	Number uint64        `cbor:"2,keyasint"`
}

// sendSnapshot starts sending a snapshot to a member, unless one is already on its way.
func (r *replica) sendSnapshot(number uint64) {
	peer, ok := r.addressOf(number)
	if !ok || r.copies.snapshots[number] != nil || r.health.damage != raftlog.Undamaged {
		return
	}
	rows, span := &snapshot.Outgoing{}, r.machine.Arc.Span
	r.copies.snapshots[number] = rows
	r.background(func(ctx context.Context) func() {
		at, err := r.streamSnapshot(ctx, peer, number, rows)
		if err != nil {
			r.host.cfg.Log.Debug("cannot send a snapshot", "arc", r.host.cfg.Ring.Name(span.End), "node", r.host.cfg.Ring.Name(peer.ID), "err", err)
			tasks.Sleep(ctx, snapshotRetry)
		}
		return func() {
			delete(r.copies.snapshots, number)
			if status := r.raft.BasicStatus(); err == nil && status.RaftState == raft.StateLeader {
				// The member has said that it holds everything up to there.
				_ = r.raft.Step(&pb.Message{
					Type: pb.MsgAppResp.Enum(), From: new(number), To: new(r.number), Term: new(status.GetTerm()), Index: new(at.Index),
				})
			}
			r.raft.ReportSnapshot(number, raft.SnapshotFailure) // This ends Raft's pause, if the step above did not.
			if other := r.peers[number]; other != nil && err == nil {
				other.lastSnapshot, other.needsSnapshotSince = time.Now(), time.Time{}
			}
			r.reconciler.due = true
		}
	})
}

func (r *replica) streamSnapshot(ctx context.Context, peer wire.Peer, number uint64, rows *snapshot.Outgoing) (state.LogPosition, error) {
	select {
	case r.host.snapshotSlots <- struct{}{}:
		defer func() { <-r.host.snapshotSlots }()
	case <-ctx.Done():
		return state.LogPosition{}, ctx.Err()
	}
	out, err := snapshotTransfer.Open(ctx, r.host.cfg.Endpoint, peer, snapshotHeader{Group: r.group, Number: number})
	if err != nil {
		return state.LogPosition{}, err
	}
	defer out.Close()
	for {
		chunk, err := callOnLoop(ctx, r, func() (snapshot.Chunk, error) { return r.nextChunk(rows) })
		if err != nil {
			return state.LogPosition{}, err
		}
		if sendErr := wire.Write(out, chunk); sendErr != nil || chunk.Arc != nil {
			_, err := wire.Read[struct{}](out)
			return chunk.At, errors.Join(err, sendErr)
		}
	}
}

// serveSnapshot receives a snapshot into a new segment. The segment is in the trash until the
// snapshot is installed, so that a crash leaves no rows behind.
func (h *Host) serveSnapshot(ctx context.Context, from ring.ID, header snapshotHeader, in *wire.Stream) (err error) {
	if h.cfg.Ring.Gone(from) {
		return errUnwanted
	}
	fresh := state.NewSegment(state.WholeRing)
	if err := h.replicas.startReceiving(header, fresh.Bucket); err != nil {
		return err
	}
	defer h.trashAdded.Fire() // The rows of a snapshot that failed can then be deleted.
	defer h.replicas.stopReceiving(header.Group)
	var b disk.Batch
	state.AddToTrash(&b, fresh)
	for {
		chunk, err := wire.Read[snapshot.Chunk](in)
		if err != nil {
			return err
		}
		if err := chunk.AddTo(&b, fresh.Bucket); err != nil {
			return err
		}
		if chunk.Arc != nil {
			if err := h.install(ctx, header, chunk, fresh, &b); err != nil {
				return err
			}
			return wire.Write(in, struct{}{})
		}
		if err := h.cfg.DB.Write(&b); err != nil {
			return err
		}
		b = disk.Batch{}
	}
}

// install makes a snapshot this node's state of its arc, creating the replica if need be. b
// has the snapshot's last rows.
func (h *Host) install(ctx context.Context, header snapshotHeader, last snapshot.Chunk, fresh state.Segment, b *disk.Batch) error {
	a := *last.Arc
	if m, ok := a.Member(header.Number); !ok || m.Peer.ID != h.self || a.Group != header.Group {
		return fmt.Errorf("the snapshot of %s is not for this node", h.nodes.arcName(a.Span))
	}
	s := raftlog.NewSaved(last.At, header.Number, a, []state.Segment{{Span: a.Span, Bucket: fresh.Bucket}})
	if a.Incoming != nil {
		s.Segments = append(s.Segments, state.Segment{Span: a.Incoming.Span, Bucket: fresh.Bucket})
	}
	if err := s.Check(); err != nil {
		return err
	}
	state.RemoveFromTrash(b, fresh)
	if h.replicas.reserve(header.Group, header.Number) {
		return h.create(s, b)
	}
	r := h.replicas.get(header.Group)
	if r == nil || r.number != header.Number {
		return fmt.Errorf("another member of %s is in the way", h.nodes.arcName(a.Span))
	}
	had, _ := r.current()
	if err := h.checkSplitOff(ctx, had, a); err != nil {
		return err
	}
	_, err := callOnLoop(ctx, r, func() (none struct{}, err error) {
		if must(r.processReady()); r.machine.Arc.Span != had.Span {
			return none, errArcsChanged
		}
		return none, r.restore(s, b)
	})
	return err
}

// checkSplitOff fails unless the arcs that were split off between two states of an arc are
// safe without this replica's rows. A replica that missed a split may hold all that is left of
// the child, whose other members may have died or may not have been created yet. A child is
// safe if this node has an undamaged replica of it, or if a quorum of its members answers.
func (h *Host) checkSplitOff(ctx context.Context, had, now state.Arc) error {
	if now.Version <= had.Version {
		return nil
	}
	for id := now.Span.Start; had.Span.Surrounds(id); {
		owner, found := h.undamagedOwner(id, had)
		if !found {
			var err error
			if owner, err = describeCall.do(ctx, h.router, id, struct{}{}); err != nil {
				return fmt.Errorf("this node may have the last copy of what was split off: %w", err)
			}
		}
		if !(ring.Span{Start: had.Span.Start, End: id}).Surrounds(owner.Span.Start) {
			break // This owner covers all that remains.
		}
		id = owner.Span.Start
	}
	return nil
}

// undamagedOwner returns the arc of an undamaged replica here that took an identifier over
// from a.
func (h *Host) undamagedOwner(id ring.ID, a state.Arc) (state.Arc, bool) {
	r := h.replicas.owner(id)
	if r == nil {
		return state.Arc{}, false
	}
	r.mu.RLock()
	defer r.mu.RUnlock()
	return r.machine.Arc, r.group != a.Group && r.machine.Arc.Version > a.Version && r.health.damage == raftlog.Undamaged && !r.role.unavailable
}

// restore replaces the replica's state with a snapshot. It follows Raft's own rule: a log that
// reaches the snapshot is kept, since its later entries may have been acknowledged. An
// undamaged replica with such a log needs no snapshot, and a damaged one takes only the rows.
func (r *replica) restore(s raftlog.Saved, b *disk.Batch) error {
	keepLog := s.Applied.Index <= r.applied.Index || r.log.Has(s.Applied)
	switch {
	case !keepLog:
		b.Drop(r.log.Bucket)
	case r.health.damage == raftlog.Undamaged:
		return nil
	default:
		if err := r.replayOnto(&s, b); err != nil {
			return err
		}
		s.Compacted, s.LastIndex = r.log.Compacted, r.log.Last().Index
	}
	if s.Recovered, s.RecoveredAt, s.LostEntries = r.health.recovered, r.health.recoveredAt, r.health.lostEntries; r.term >= s.Term {
		s.Term, s.Vote = r.term, r.vote
	}
	s.Put(b)
	for _, old := range append(r.machine.Rows.Discarded, r.machine.Rows.Segments...) {
		state.AddToTrash(b, old)
	}
	// Readers are turned away meanwhile, rather than meet rows that are being deleted.
	r.locked(func() { r.role.unavailable = true })
	if err := r.host.cfg.DB.Write(b); err != nil {
		r.locked(func() { r.role.unavailable = false })
		return err
	}
	if r.health.damage != raftlog.Undamaged {
		r.host.cfg.Log.Info("this node's damaged copy of an arc has been rebuilt from a sound one", "arc", r.host.cfg.Ring.Name(s.Arc.Span.End))
	}
	must(r.load(s))
	r.host.notifyListeners()
	return nil
}
