package pointers

import (
	"errors"

	pb "go.etcd.io/raft/v3/raftpb"
	"google.golang.org/protobuf/proto"

	"github.com/michord/michord/internal/disk"
)

// salvageLog cuts a damaged log down to the entries that are not yet applied, and of
// those to the ones before the first that cannot be read. The applied ones are in the
// rows. If any other is lost, the member has forgotten what it may have acknowledged:
// see rewind.go.
func (k *Keeper) salvageLog(s saved, cause error) (saved, error) {
	bucket := logBucket(s.Arc.Group)
	var b disk.Batch
	b.Drop(bucket)
	last := s.Applied.Index
	for ; s.LastIndex == 0 || last < s.LastIndex; last++ {
		value, err := k.cfg.DB.Get(bucket, bigEndian(last+1))
		if err != nil && !errors.Is(err, disk.ErrDamaged) {
			return s, err
		}
		if e := (&pb.Entry{}); value == nil || proto.Unmarshal(value, e) != nil || e.GetIndex() != last+1 {
			break
		}
		b.Append(bucket, bigEndian(last+1), value)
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
	s.Compacted, s.LastIndex = s.Applied, last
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
