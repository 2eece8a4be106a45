package pointers

import (
	"errors"
	"slices"

	pb "go.etcd.io/raft/v3/raftpb"
	"google.golang.org/protobuf/proto"

	"github.com/michord/michord/internal/disk"
	"github.com/michord/michord/pointers/internal/raftlog"
	"github.com/michord/michord/pointers/internal/state"
)

// salvageLog cuts a damaged log down to the readable entries on either side of the last
// that was applied. Earlier ones are in the rows. If a later one is lost, the member has
// forgotten what it may have acknowledged: see rewind.go.
func (h *Host) salvageLog(s raftlog.Saved, cause error) (raftlog.Saved, error) {
	bucket := raftlog.BucketOf(s.Arc.Group)
	var failure error
	read := func(index uint64) *pb.Entry {
		value, err := h.cfg.DB.Get(bucket, raftlog.BigEndian(index))
		if err != nil && !errors.Is(err, disk.ErrDamaged) {
			failure = err
		}
		if e := (&pb.Entry{}); value != nil && proto.Unmarshal(value, e) == nil && e.GetIndex() == index {
			return e
		}
		return nil
	}
	// The applied entries let the member take a snapshot from one that is behind it.
	var kept []*pb.Entry
	for index := s.Applied.Index; index > s.Compacted.Index; index-- {
		if e := read(index); e != nil {
			kept = append(kept, e)
		} else if s.Compacted = s.Applied; len(kept) > 0 {
			oldest := kept[len(kept)-1]
			s.Compacted, kept = state.LogPosition{Index: oldest.GetIndex(), Term: oldest.GetTerm()}, kept[:len(kept)-1]
		}
	}
	slices.Reverse(kept)
	last := s.Applied.Index
	for ; s.LastIndex == 0 || last < s.LastIndex; last++ {
		e := read(last + 1)
		if e == nil {
			break
		}
		kept = append(kept, e)
	}
	if failure != nil {
		return s, failure
	}
	var b disk.Batch
	b.Drop(bucket)
	for _, e := range kept {
		b.Append(bucket, raftlog.BigEndian(e.GetIndex()), state.Marshal(e))
	}
	log := h.cfg.Log.With("arc", h.cfg.Ring.Name(s.Arc.Span.End), "err", cause)
	switch {
	case last == s.LastIndex:
		log.Warn("this node's log of an arc was damaged, in entries that it no longer needs")
	case s.Arc.SoleVoter(s.Number):
		h.logDamage(s.Arc, s.Number, cause)
		s.Damage = raftlog.UntrustedRows
	default:
		log.Warn("this node's log of an arc is damaged: it will not vote until it has caught up")
		s.LostEntries = true
	}
	s.LastIndex = last
	s.Put(&b)
	return s, h.cfg.DB.Write(&b)
}

// rewriteLog replaces a log that was damaged on the disk with the one in memory.
func (r *replica) rewriteLog() error {
	var b disk.Batch
	b.Drop(r.log.Bucket)
	if first, last := r.log.Compacted.Index+1, r.log.Last().Index; first <= last {
		entries, err := r.log.Entries(first, last+1, raftlog.NoLimit)
		if err != nil {
			return err
		}
		r.log.Write(&b, entries)
	}
	return r.write(&b)
}
