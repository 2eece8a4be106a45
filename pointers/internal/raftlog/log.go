package raftlog

import (
	"errors"
	"fmt"

	"go.etcd.io/raft/v3"
	pb "go.etcd.io/raft/v3/raftpb"
	"google.golang.org/protobuf/proto"

	"github.com/michord/michord/internal/disk"
	"github.com/michord/michord/pointers/internal/state"
)

// A log is kept in memory too. It is cut back to about KeptEntries or keptBytes,
// so that a member that was briefly away needs no snapshot. For a member that
// is catching up it may grow to LagFactor times that.
const (
	KeptEntries = 2048
	keptBytes   = 2 << 20
	LagFactor   = 16
)

// BucketOf returns the name of the bucket that has a group's log.
func BucketOf(group state.GroupID) string { return fmt.Sprintf("log/%016x", uint64(group)) }

// Log is a replica's Raft log. It implements raft.Storage from a copy in memory.
type Log struct {
	*raft.MemoryStorage
	Bucket    string
	Compacted state.LogPosition
	bytes     int
	// currentMetadata describes the state machine for a snapshot. The rows are sent outside Raft.
	currentMetadata func() *pb.SnapshotMetadata
}

func (l *Log) Snapshot() (*pb.Snapshot, error) {
	return &pb.Snapshot{Metadata: l.currentMetadata()}, nil
}

func Metadata(at state.LogPosition, a state.Arc) *pb.SnapshotMetadata {
	return &pb.SnapshotMetadata{Index: new(at.Index), Term: new(at.Term), ConfState: a.ConfState()}
}

// Load reads the log that belongs to a saved state. Its error matches disk.ErrDamaged if an
// entry is damaged or missing.
func Load(db *disk.DB, s Saved, now func() *pb.SnapshotMetadata) (*Log, error) {
	if err := s.Check(); err != nil {
		return nil, err
	}
	l := &Log{MemoryStorage: raft.NewMemoryStorage(), Bucket: BucketOf(s.Arc.Group), Compacted: s.Compacted, currentMetadata: now}
	var entries []*pb.Entry
	var damaged error
	err := db.Scan(l.Bucket, nil, func(_, value []byte) bool {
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
		l.ApplySnapshot(&pb.Snapshot{Metadata: Metadata(s.Compacted, s.Arc)}),
		l.SetHardState(&pb.HardState{Term: new(s.Term), Vote: new(s.Vote), Commit: new(s.Applied.Index)}),
		l.Append(entries))
}

// Last returns the position of the last entry.
func (l *Log) Last() state.LogPosition {
	index, _ := l.LastIndex() // MemoryStorage cannot fail, and has a lock of its own.
	term, _ := l.Term(index)
	return state.LogPosition{Index: index, Term: term}
}

// Has reports whether the log has the entry at a position, with that term.
func (l *Log) Has(p state.LogPosition) bool {
	term, err := l.Term(p.Index)
	return err == nil && term == p.Term
}

// Write adds entries to b, together with the deletion of any that they overrule. Call Append
// next.
func (l *Log) Write(b *disk.Batch, entries []*pb.Entry) {
	if len(entries) == 0 {
		return
	}
	for _, e := range entries {
		b.Append(l.Bucket, BigEndian(e.GetIndex()), state.Marshal(e))
	}
	for i := entries[len(entries)-1].GetIndex() + 1; i <= l.Last().Index; i++ {
		b.Delete(l.Bucket, BigEndian(i))
	}
}

// Append adds entries to the copy in memory.
func (l *Log) Append(entries []*pb.Entry) error {
	for _, e := range entries {
		l.bytes += len(e.GetData())
	}
	return l.MemoryStorage.Append(entries)
}

// Exceeds reports whether the log is longer than a multiple of its usual size.
func (l *Log) Exceeds(factor int) bool {
	return l.Last().Index-l.Compacted.Index > uint64(factor*KeptEntries) || l.bytes > factor*keptBytes
}

// Compact cuts the log back to its usual size, but keeps every entry after limit. It adds the
// deletions to b.
func (l *Log) Compact(b *disk.Batch, limit uint64) error {
	if limit <= l.Compacted.Index {
		return nil
	}
	entries, err := l.Entries(l.Compacted.Index+1, l.Last().Index+1, NoLimit)
	if err != nil {
		return err
	}
	drop, bytes := len(entries), 0
	for drop > 0 && (entries[drop-1].GetIndex() > limit || len(entries)-drop < KeptEntries && bytes < keptBytes) {
		drop--
		bytes += len(entries[drop].GetData())
	}
	if drop == 0 {
		l.bytes = bytes
		return nil
	}
	for _, e := range entries[:drop] {
		b.Delete(l.Bucket, BigEndian(e.GetIndex()))
	}
	l.Compacted, l.bytes = state.LogPosition{Index: entries[drop-1].GetIndex(), Term: entries[drop-1].GetTerm()}, bytes
	return l.MemoryStorage.Compact(l.Compacted.Index)
}

const NoLimit = 1<<63 - 1
