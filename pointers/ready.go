package pointers

import (
	"errors"
	"fmt"
	"time"

	"go.etcd.io/raft/v3"
	pb "go.etcd.io/raft/v3/raftpb"
	"go.etcd.io/raft/v3/tracker"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/disk"
	"github.com/michord/michord/internal/tasks"
	"github.com/michord/michord/pointers/internal/raftlog"
	"github.com/michord/michord/pointers/internal/state"
)

// handleReady does what Raft asks, in an order on which safety depends:
//
//  1. Committed entries are applied, in memory. They are already durable on a quorum, and
//     the lease needs a leader to have applied an entry before anyone learns that it is
//     committed.
//  2. A leader's appends and heartbeats are sent, so that its entries travel while its own
//     disk writes them (section 10.2.1 of the Raft thesis).
//  3. New entries, the term and the vote are written to disk.
//  4. All other messages are sent, since they vouch for what is on disk.
func (r *replica) handleReady(rd raft.Ready) error {
	if rd.HardState != nil {
		r.term, r.vote = rd.GetTerm(), rd.GetVote()
	}
	revision := r.machine.Arc.Revision
	if err := r.applyAll(rd.CommittedEntries); err != nil {
		return err
	}
	r.updateRole()
	r.finishRounds(rd.ReadStates)
	r.reportChanges()
	if table := r.subscriptions.table; table != nil {
		table.Flush() // Watches and grants need not wait for the disk.
	}

	// A leader's entries travel while its own disk writes them (Raft thesis,
	// 10.2.1). Every other message vouches for what is on disk.
	early := func(m *pb.Message) bool { return m.GetType() == pb.MsgApp || m.GetType() == pb.MsgHeartbeat }
	for _, m := range rd.Messages {
		if early(m) {
			r.send(m)
		}
	}
	// A member that restarted with an older membership might form a second majority.
	reshaped := r.machine.Arc.Revision != revision
	if rd.MustSync || reshaped {
		if err := r.save(rd.Entries); err != nil {
			return err
		}
	}
	for _, m := range rd.Messages {
		if !early(m) {
			r.send(m)
		}
	}
	r.raft.Advance(rd)
	if reshaped {
		r.reconciler.due, r.maintenance.nextExpiry, r.maintenance.prunedUntil = true, 0, 0
		r.host.notifyListeners()
	}
	return nil
}

// applyAll applies committed entries to the machine.
func (r *replica) applyAll(entries []*pb.Entry) error {
	if len(entries) == 0 {
		return nil
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.unsavedTicks = max(r.unsavedTicks, 1)
	for _, e := range entries {
		if err := r.applyEntry(e); err != nil {
			return fmt.Errorf("apply entry %d: %w", e.GetIndex(), err)
		}
		r.applied = state.LogPosition{Index: e.GetIndex(), Term: e.GetTerm()}
	}
	return nil
}

func (r *replica) applyEntry(e *pb.Entry) error {
	c, err := state.DecodeCommand(e)
	if err != nil {
		return err
	}
	before, earlier := r.machine.Arc, len(r.machine.Changes)
	o, err := r.machine.Apply(c)
	if err == nil && c.Compare != nil {
		r.digest, err = r.machine.ComputeDigest(e.GetIndex(), *c.Compare)
	}
	// A sole voter has nobody to differ from, and can leave a damaged key unexpired.
	if err != nil && (c.Write != nil || !r.machine.Arc.SoleVoter(r.number) || !r.reportDamage(err)) {
		return err
	}
	if cc := c.ArcChange.ConfChange(); cc != nil && o.Result == state.ResultOK {
		r.raft.ApplyConfChange(cc)
	}
	if c.ArcChange != nil && c.ArcChange.Split != nil && o.Result == state.ResultOK {
		r.machine.Children[len(r.machine.Children)-1].Index = e.GetIndex()
	}
	if c.Handover != nil && o.Result == state.ResultOK {
		r.reconciler.lastHandoverStep = time.Now()
		r.copies.handover.Abort() // This arc must not freeze now. See handover.go.
	}
	r.publish(c, r.machine.Changes[earlier:], before)
	r.resolveProposal(e, c.Proposal, o)
	return nil
}

// reportChanges passes on the changes to keys that the machine has made.
func (r *replica) reportChanges() {
	for _, c := range r.machine.Changes {
		if c.New != nil && c.New.Expires != 0 {
			r.maintenance.nextExpiry = min(r.maintenance.nextExpiry, c.New.Expires)
		}
		if r.role.leading {
			r.host.onChange(c)
		}
	}
	r.machine.Changes = nil
}

// save writes new entries and everything that has been applied, in one atomic batch. Both
// halves of a split are in the same batch, so a crash loses neither.
func (r *replica) save(entries []*pb.Entry) error {
	var b disk.Batch
	r.log.Write(&b, entries)
	if err := r.log.Append(entries); err != nil {
		return err
	}
	if r.log.Exceeds(2) && r.ticks != r.maintenance.compactedAtTick {
		r.maintenance.compactedAtTick = r.ticks
		if err := r.log.Compact(&b, r.compactable()); err != nil {
			return err
		}
	}
	children := r.addChanges(&b)
	r.saved().Put(&b)
	if err := r.write(&b); err != nil {
		return err
	}
	if len(r.machine.Rows.Discarded) > 0 {
		r.host.trashAdded.Fire()
	}
	r.locked(r.machine.Rows.Flushed)
	r.machine.Children, r.unsavedTicks = nil, 0
	return r.startChildren(children)
}

// addChanges adds to b the rows that have changed, and the replicas of the arcs that have
// split off. It returns the states of those replicas.
func (r *replica) addChanges(b *disk.Batch) (children []raftlog.Saved) {
	for _, c := range r.machine.Children {
		if r.host.replicas.reserve(c.Arc.Group, r.number) {
			s := raftlog.NewSaved(raftlog.InitialPosition, r.number, c.Arc, c.Segments)
			s.LostEntries, s.Damage = r.health.lostEntries, r.health.damage
			// This node may have applied an earlier split before it was rewound, and
			// have forgotten all that it then did for the child.
			if c.Index > r.health.recoveredAt {
				s.Recovered = r.health.recovered
			}
			s.Put(b)
			children = append(children, s)
		} else { // A snapshot has already created the child here.
			r.machine.Rows.Discarded = append(r.machine.Rows.Discarded, c.Segments...)
		}
	}
	r.machine.Rows.Flush(b)
	return children
}

// compactable returns the index up to which the log may be compacted, without forcing a
// snapshot on a member that is catching up.
func (r *replica) compactable() uint64 {
	limit := r.applied.Index
	if r.role.leading && !r.log.Exceeds(raftlog.LagFactor) {
		r.raft.WithProgress(func(number uint64, _ raft.ProgressType, pr tracker.Progress) {
			if other := r.peers[number]; r.recentlyActive(number) || r.copies.snapshots[number] != nil || other != nil && time.Since(other.lastSnapshot) < activeWindow {
				limit = min(limit, pr.Match)
			}
		})
	}
	return limit
}

// startChildren starts the replicas of the arcs that have split off. The parent's leader
// campaigns in them at once. No lease covers a new arc, so its members have no vote blackout.
func (r *replica) startChildren(children []raftlog.Saved) error {
	for _, s := range children {
		c, err := r.host.newReplica(s)
		if err != nil {
			return err
		}
		c.role.noVoteUntil, c.subscriptions.history = time.Time{}, r.subscriptions.history.Clone()
		if r.role.leading {
			c.election.earlyTicks = electionTicks
		}
		r.host.launch(c)
		if leader, ok := r.addressOf(r.role.leader); ok && !r.role.leading {
			envelopeNotice.Send(r.host.cfg.Endpoint, leader, raftEnvelope{Kind: envelopeSplitApplied, Group: c.group, From: r.number, To: r.role.leader})
		}
	}
	return nil
}

// write writes a batch, and waits for room if the disk is full. Meanwhile the arc goes on
// without this replica.
func (r *replica) write(b *disk.Batch) error {
	for warned := false; ; warned = true {
		err := r.host.cfg.DB.Write(b)
		if err == nil && warned {
			r.host.cfg.Log.Info("an arc has room on the disk again", "arc", r.host.cfg.Ring.Name(r.machine.Arc.Span.End))
		}
		if !errors.Is(err, michord.ErrNoRoom) {
			return err
		}
		if !warned {
			r.host.cfg.Log.Warn("an arc waits for room on the disk", "arc", r.host.cfg.Ring.Name(r.machine.Arc.Span.End), "err", err)
		}
		if !tasks.Sleep(r.ctx, time.Second) {
			return err
		}
	}
}
