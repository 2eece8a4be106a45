package pointers

import (
	"github.com/michord/michord/pointers/internal/raftlog"
	"github.com/michord/michord/pointers/internal/snapshot"
	"github.com/michord/michord/pointers/internal/state"
)

// outgoingCopies are the copies of a replica's rows that are on their way to other nodes.
type outgoingCopies struct {
	// snapshots has a snapshot for each member that is being sent one, by its number.
	snapshots map[uint64]*snapshot.Outgoing
	// handover is the copy for the next arc, or nil.
	handover *snapshot.Outgoing
}

// checkCopy fails if a copy of this member's rows cannot go on. A damaged member copies
// its rows to nobody.
func (r *replica) checkCopy(rows *snapshot.Outgoing) error {
	if r.health.damage != raftlog.Undamaged {
		return snapshot.ErrAborted
	}
	return rows.Check(&r.machine)
}

func (r *replica) nextChunk(rows *snapshot.Outgoing) (snapshot.Chunk, error) {
	if err := r.checkCopy(rows); err != nil {
		return snapshot.Chunk{}, err
	}
	c, err := rows.NextChunk(&r.machine, r.applied)
	r.reportDamage(err)
	return c, err
}

func (r *replica) markDirty(changed state.RowKey) {
	r.copies.handover.MarkDirty(changed)
	for _, rows := range r.copies.snapshots {
		rows.MarkDirty(changed)
	}
}

// abortCopies is for a member whose state is replaced, and may go back.
func (r *replica) abortCopies() {
	r.copies.handover.Abort()
	for _, rows := range r.copies.snapshots {
		rows.Abort()
	}
}
