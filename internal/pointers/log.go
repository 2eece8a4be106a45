package pointers

import (
	"encoding/binary"
	"errors"
	"fmt"

	"go.etcd.io/raft/v3"
	pb "go.etcd.io/raft/v3/raftpb"
	"google.golang.org/protobuf/proto"

	"github.com/michord/michord/internal/codec"
	"github.com/michord/michord/internal/disk"
)

const (
	// replicaBucket maps each group that has a member here to its saved state.
	replicaBucket = "replicas"
	// retiredBucket maps a group to the highest number that this node has given
	// up in it. That member is never created again.
	retiredBucket = "retired"
)

// A log is kept in memory too. It is cut back to about keptEntries or keptBytes,
// so that a member that was briefly away needs no snapshot. For a member that
// is catching up it may grow to lagFactor times that.
const (
	keptEntries = 2048
	keptBytes   = 2 << 20
	lagFactor   = 16
)

// position names one entry of a log.
type position struct {
	Index uint64 `cbor:"1,keyasint"`
	Term  uint64 `cbor:"2,keyasint"`
}

// origin is where the log of a new group starts.
var origin = position{Index: 1, Term: 1}

// saved is all that a replica keeps, apart from its log and its rows. Each
// entry is applied as soon as it is known to be committed, so Applied is Raft's
// commit index too.
type saved struct {
	Number    uint64   `cbor:"1,keyasint"`
	Term      uint64   `cbor:"2,keyasint"`
	Vote      uint64   `cbor:"3,keyasint,omitempty"`
	Applied   position `cbor:"4,keyasint"`
	Compacted position `cbor:"5,keyasint"` // the entry before the log's first
	Arc       arc      `cbor:"6,keyasint"`
	Shelves   []shelf  `cbor:"7,keyasint"`
	Recovered uint64   `cbor:"8,keyasint,omitempty"`
	// LastIndex is that of the log's last entry, so that a damaged log is known to
	// have lost none, or some. It is zero in a state from data format 2.
	LastIndex uint64 `cbor:"9,keyasint,omitempty"`
	Forgot    bool   `cbor:"10,keyasint,omitempty"`
	Damage    damage `cbor:"11,keyasint,omitempty"`
	// RecoveredAt is where the log ended when the member recovered.
	RecoveredAt uint64 `cbor:"12,keyasint,omitempty"`
}

// startingAt is the state of a member whose log is empty.
func startingAt(at position, number uint64, a arc, shelves []shelf) saved {
	return saved{Number: number, Term: at.Term, Applied: at, Compacted: at, LastIndex: at.Index, Arc: a, Shelves: shelves}
}

// check refuses a state that Raft would panic on.
func (s saved) check() error {
	numbers := map[uint64]bool{}
	for _, m := range s.Arc.Members {
		numbers[m.Number] = true
	}
	if len(numbers) < len(s.Arc.Members) || numbers[0] || len(s.Arc.voters()) == 0 || s.Number == 0 || raft.IsLocalMsgTarget(s.Number) ||
		s.Compacted.Index == 0 || s.Applied.Index < s.Compacted.Index || s.Applied.Index >= noLimit {
		return errors.New("its saved state is not valid")
	}
	return supported(s.Arc.Level)
}

func (s saved) put(b *disk.Batch) { b.Put(replicaBucket, bigEndian(s.Arc.Group), codec.Encode(s)) }

func bigEndian[N ~uint64](n N) []byte { return binary.BigEndian.AppendUint64(nil, uint64(n)) }

func logBucket(group groupID) string { return fmt.Sprintf("log/%016x", uint64(group)) }

// raftLog is a replica's log, as Raft reads it.
type raftLog struct {
	*raft.MemoryStorage
	bucket    string
	compacted position
	bytes     int
	// now describes the state machine. Its rows travel apart from Raft.
	now func() *pb.SnapshotMetadata
}

func (l *raftLog) Snapshot() (*pb.Snapshot, error) { return &pb.Snapshot{Metadata: l.now()}, nil }

func metadata(at position, a arc) *pb.SnapshotMetadata {
	return &pb.SnapshotMetadata{Index: new(at.Index), Term: new(at.Term), ConfState: a.confState()}
}

func loadLog(db *disk.DB, s saved, now func() *pb.SnapshotMetadata) (*raftLog, error) {
	if err := s.check(); err != nil {
		return nil, err
	}
	l := &raftLog{MemoryStorage: raft.NewMemoryStorage(), bucket: logBucket(s.Arc.Group), compacted: s.Compacted, now: now}
	var entries []*pb.Entry
	var damaged error
	err := db.Scan(l.bucket, nil, func(_, value []byte) bool {
		e := &pb.Entry{}
		damaged = proto.Unmarshal(value, e)
		if want := s.Compacted.Index + 1 + uint64(len(entries)); damaged == nil && e.GetIndex() != want {
			damaged = fmt.Errorf("entry %d is missing", want)
		}
		entries = append(entries, e)
		return damaged == nil
	})
	if last := s.Compacted.Index + uint64(len(entries)); damaged == nil && last < max(s.Applied.Index, s.LastIndex) {
		damaged = fmt.Errorf("entry %d is missing", last+1)
	}
	if err == nil && damaged != nil {
		err = fmt.Errorf("%w: %w", disk.ErrDamaged, damaged)
	}
	if err != nil {
		return nil, fmt.Errorf("read its log: %w", err)
	}
	return l, errors.Join(
		l.ApplySnapshot(&pb.Snapshot{Metadata: metadata(s.Compacted, s.Arc)}),
		l.SetHardState(&pb.HardState{Term: new(s.Term), Vote: new(s.Vote), Commit: new(s.Applied.Index)}),
		l.append(entries))
}

func (l *raftLog) last() position {
	index, _ := l.LastIndex() // memory cannot fail, and has a lock of its own
	term, _ := l.Term(index)
	return position{Index: index, Term: term}
}

func (l *raftLog) has(p position) bool {
	term, err := l.Term(p.Index)
	return err == nil && term == p.Term
}

// write adds entries to b, in place of any that they overrule. Call append next.
func (l *raftLog) write(b *disk.Batch, entries []*pb.Entry) {
	if len(entries) == 0 {
		return
	}
	for _, e := range entries {
		b.Append(l.bucket, bigEndian(e.GetIndex()), marshal(e))
	}
	for i := entries[len(entries)-1].GetIndex() + 1; i <= l.last().Index; i++ {
		b.Delete(l.bucket, bigEndian(i))
	}
}

func (l *raftLog) append(entries []*pb.Entry) error {
	for _, e := range entries {
		l.bytes += len(e.GetData())
	}
	return l.Append(entries)
}

// over reports whether the log is past some multiple of its usual size.
func (l *raftLog) over(factor int) bool {
	return l.last().Index-l.compacted.Index > uint64(factor*keptEntries) || l.bytes > factor*keptBytes
}

// compact drops old entries, none of them after limit, and adds their deletion
// to b. It waits until it can drop many at once.
func (l *raftLog) compact(b *disk.Batch, limit uint64) error {
	if limit <= l.compacted.Index {
		return nil
	}
	entries, err := l.Entries(l.compacted.Index+1, l.last().Index+1, noLimit)
	if err != nil {
		return err
	}
	drop, bytes := len(entries), 0
	for drop > 0 && (entries[drop-1].GetIndex() > limit || len(entries)-drop < keptEntries && bytes < keptBytes) {
		drop--
		bytes += len(entries[drop].GetData())
	}
	if drop == 0 {
		l.bytes = bytes
		return nil
	}
	for _, e := range entries[:drop] {
		b.Delete(l.bucket, bigEndian(e.GetIndex()))
	}
	l.compacted, l.bytes = position{Index: entries[drop-1].GetIndex(), Term: entries[drop-1].GetTerm()}, bytes
	return l.Compact(l.compacted.Index)
}

const noLimit = 1<<63 - 1

// marshal panics, since Raft's own messages always encode.
func marshal(m proto.Message) []byte {
	b, err := proto.Marshal(m)
	if err != nil {
		panic(err)
	}
	return b
}
