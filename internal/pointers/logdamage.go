package pointers

import (
	"errors"
	"slices"

	pb "go.etcd.io/raft/v3/raftpb"
	"google.golang.org/protobuf/proto"

	"github.com/michord/michord/internal/disk"
)

// salvageLog cuts a damaged log down to the readable entries on either side of the last
// that was applied. Earlier ones are in the rows. If a later one is lost, the member has
// forgotten what it may have acknowledged: see rewind.go.
func (k *Keeper) salvageLog(s saved, cause error) (saved, error) {
	bucket := logBucket(s.Arc.Group)
	var failure error
	read := func(index uint64) *pb.Entry {
		value, err := k.cfg.DB.Get(bucket, bigEndian(index))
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
			s.Compacted, kept = position{Index: oldest.GetIndex(), Term: oldest.GetTerm()}, kept[:len(kept)-1]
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
		b.Append(bucket, bigEndian(e.GetIndex()), marshal(e))
	}
	log := k.cfg.Log.With("arc", k.cfg.Ring.Name(s.Arc.Span.End), "err", cause)
	switch {
	case last == s.LastIndex:
		log.Warn("this node's log of an arc was damaged, in entries that it no longer needs")
	case s.Arc.soleVoter(s.Number):
		k.logDamage(s.Arc, s.Number, cause)
		s.Damage = untrusted
	default:
		log.Warn("this node's log of an arc is damaged: it will not vote until it has caught up")
		s.Forgot = true
	}
	s.LastIndex = last
	s.put(&b)
	return s, k.cfg.DB.Write(&b)
}

// rewriteLog replaces a log that was damaged on the disk with the one in memory.
func (r *replica) rewriteLog() error {
	var b disk.Batch
	b.Drop(r.log.bucket)
	if first, last := r.log.compacted.Index+1, r.log.last().Index; first <= last {
		entries, err := r.log.Entries(first, last+1, noLimit)
		if err != nil {
			return err
		}
		r.log.write(&b, entries)
	}
	return r.write(&b)
}
