package pointers

import (
	"errors"
	"fmt"
	"time"

	"go.etcd.io/raft/v3"
	pb "go.etcd.io/raft/v3/raftpb"
	"go.etcd.io/raft/v3/tracker"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/crew"
	"github.com/michord/michord/internal/disk"
)

// handle does what Raft asks. Committed entries are applied first, in memory:
// they are durable on a majority already, and a lease needs the leader to have
// applied whatever it tells anyone is committed.
func (r *replica) handle(rd raft.Ready) error {
	if rd.HardState != nil {
		r.term, r.vote = rd.GetTerm(), rd.GetVote()
	}
	revision := r.arc.Revision
	if err := r.applyAll(rd.CommittedEntries); err != nil {
		return err
	}
	r.updateStanding()
	r.finishRounds(rd.ReadStates)
	r.reportChanges()

	// A leader's entries travel while its own disk writes them (Raft thesis,
	// 10.2.1). Every other message vouches for what is on disk.
	early := func(m *pb.Message) bool { return m.GetType() == pb.MsgApp || m.GetType() == pb.MsgHeartbeat }
	for _, m := range rd.Messages {
		if early(m) {
			r.send(m)
		}
	}
	// A member that restarted with an older membership might form a second majority.
	reshaped := r.arc.Revision != revision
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
	r.node.Advance(rd)
	if reshaped {
		r.reviewDue, r.nextExpiry, r.pruned = true, 0, 0
		r.k.announce()
	}
	return nil
}

func (r *replica) applyAll(entries []*pb.Entry) error {
	if len(entries) == 0 {
		return nil
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.unsaved = max(r.unsaved, 1)
	for _, e := range entries {
		if err := r.applyEntry(e); err != nil {
			return fmt.Errorf("apply entry %d: %w", e.GetIndex(), err)
		}
		r.applied = position{Index: e.GetIndex(), Term: e.GetTerm()}
	}
	return nil
}

func (r *replica) applyEntry(e *pb.Entry) error {
	c, err := commandOf(e)
	if err != nil {
		return err
	}
	o, err := r.apply(c)
	if err == nil && c.Compare != nil {
		r.digest, err = r.takeDigest(e.GetIndex(), *c.Compare)
	}
	// A sole voter has nobody to differ from, and can leave a damaged key unexpired.
	if err != nil && (c.Write != nil || !r.arc.soleVoter(r.number) || !r.reportDamage(err)) {
		return err
	}
	if cc := c.Reshape.confChange(); cc != nil && o.Result == done {
		r.node.ApplyConfChange(cc)
	}
	if c.Reshape != nil && c.Reshape.Split != nil && o.Result == done {
		r.children[len(r.children)-1].index = e.GetIndex()
	}
	if c.Handover != nil && o.Result == done {
		r.lastReceived = time.Now()
		r.handoverCopy.spoil() // it must not freeze: see handover.go
	}
	r.answer(e.GetTerm(), c.Proposal, o)
	return nil
}

func (r *replica) reportChanges() {
	for _, c := range r.changes {
		if c.New != nil && c.New.Expires != 0 {
			r.nextExpiry = min(r.nextExpiry, c.New.Expires)
		}
		if r.leading {
			r.k.onChange(c)
		}
	}
	r.changes = nil
}

// save writes new entries, and all that has been applied, in one batch. The
// halves of a split are in the same one, so a crash loses neither.
func (r *replica) save(entries []*pb.Entry) error {
	var b disk.Batch
	r.log.write(&b, entries)
	if err := r.log.append(entries); err != nil {
		return err
	}
	if r.log.over(2) && r.ticks != r.compactedAt {
		r.compactedAt = r.ticks
		if err := r.log.compact(&b, r.compactable()); err != nil {
			return err
		}
	}
	born := r.gather(&b)
	r.saved().put(&b)
	if err := r.write(&b); err != nil {
		return err
	}
	if len(r.shelves.discarded) > 0 {
		r.k.sweepNow.Ring()
	}
	r.locked(r.shelves.flushed)
	r.children, r.unsaved = nil, 0
	return r.startChildren(born)
}

// gather adds to b the rows that have changed, and the arcs that have split off.
func (r *replica) gather(b *disk.Batch) (born []saved) {
	for _, c := range r.children {
		if r.k.claim(c.arc.Group, r.number) {
			s := startingAt(origin, r.number, c.arc, c.shelves)
			s.Forgot, s.Damage = r.forgot, r.damage
			// This node may have applied an earlier split before it was rewound, and
			// have forgotten all that it then did for the child.
			if c.index > r.recoveredAt {
				s.Recovered = r.recovered
			}
			s.put(b)
			born = append(born, s)
		} else { // a snapshot of it got here first
			r.shelves.discarded = append(r.shelves.discarded, c.shelves...)
		}
	}
	r.shelves.flush(b)
	return born
}

// compactable is the last entry that no member in touch is waiting for.
func (r *replica) compactable() uint64 {
	limit := r.applied.Index
	if r.leading && !r.log.over(lagFactor) {
		r.node.WithProgress(func(number uint64, _ raft.ProgressType, pr tracker.Progress) {
			if c := r.contacts[number]; r.inTouch(number) || r.seeds[number] != nil || c != nil && time.Since(c.copied) < touchTime {
				limit = min(limit, pr.Match)
			}
		})
	}
	return limit
}

// startChildren lets the leader of this arc lead the new ones too, at first. No
// lease covers a new arc, so its members may vote at once.
func (r *replica) startChildren(born []saved) error {
	for _, s := range born {
		c, err := r.k.newReplica(s)
		if err != nil {
			return err
		}
		c.promised = time.Time{}
		if r.leading {
			c.eager = electionTicks
		}
		r.k.launch(c)
		if leader, ok := r.peer(r.leader); ok && !r.leading {
			letterNotice.Send(r.k.cfg.Endpoint, leader, letter{Kind: letterBorn, Group: c.group, From: r.number, To: r.leader})
		}
	}
	return nil
}

// write waits out a full disk. Meanwhile the arc goes on without this member.
func (r *replica) write(b *disk.Batch) error {
	for warned := false; ; warned = true {
		err := r.k.cfg.DB.Write(b)
		if err == nil && warned {
			r.k.cfg.Log.Info("an arc has room on the disk again", "arc", r.k.cfg.Ring.Name(r.arc.Span.End))
		}
		if !errors.Is(err, michord.ErrNoRoom) {
			return err
		}
		if !warned {
			r.k.cfg.Log.Warn("an arc waits for room on the disk", "arc", r.k.cfg.Ring.Name(r.arc.Span.End), "err", err)
		}
		if !crew.Sleep(r.ctx, time.Second) {
			return err
		}
	}
}
