package raftlog

import (
	"encoding/binary"
	"errors"

	"go.etcd.io/raft/v3"

	"github.com/michord/michord/internal/disk"
	"github.com/michord/michord/internal/formats/codec"
	"github.com/michord/michord/pointers/internal/state"
)

const (
	// ReplicaBucket maps each group that has a replica on this node to its Saved state.
	ReplicaBucket = "replicas"
	// RetiredBucket maps a group to the highest number under which this node has destroyed a
	// replica of it. A replica is never created again under that number, since it would have
	// forgotten its log and its vote.
	RetiredBucket = "retired"
)

// DamageLevel is what a replica knows to be wrong with its rows. Its numbers are stored.
type DamageLevel uint8

const (
	Undamaged DamageLevel = iota
	// UnreadableRows means that some rows cannot be read, and that the others are right.
	UnreadableRows
	// UntrustedRows means that rows which can be read may be wrong too.
	UntrustedRows
)

// InitialPosition is where the log of a new group starts.
var InitialPosition = state.LogPosition{Index: 1, Term: 1}

// Saved is everything that a replica stores apart from its log and its rows. A replica applies
// each entry as soon as it knows it to be committed, so Applied is also Raft's commit index.
type Saved struct {
	Number  uint64            `cbor:"1,keyasint"`
	Term    uint64            `cbor:"2,keyasint"`
	Vote    uint64            `cbor:"3,keyasint,omitempty"`
	Applied state.LogPosition `cbor:"4,keyasint"`
	// Compacted is the position of the entry before the first in the log.
	Compacted state.LogPosition `cbor:"5,keyasint"`
	Arc       state.Arc         `cbor:"6,keyasint"`
	Segments  []state.Segment   `cbor:"7,keyasint"`
	// Recovered identifies the last rewind of the node after which the replica has caught up.
	Recovered uint64 `cbor:"8,keyasint,omitempty"`
	// LastIndex is the index of the log's last entry. It shows whether a damaged log has lost any
	// entries. It is zero in a state from data format 2.
	LastIndex uint64 `cbor:"9,keyasint,omitempty"`
	// LostEntries means that damage took the end of the log, and that the replica has not caught
	// up since.
	LostEntries bool        `cbor:"10,keyasint,omitempty"`
	Damage      DamageLevel `cbor:"11,keyasint,omitempty"`
	// RecoveredAt is where the log ended when the member recovered.
	RecoveredAt uint64 `cbor:"12,keyasint,omitempty"`
}

// NewSaved returns the state of a replica whose log is empty, and starts after the given
// position.
func NewSaved(at state.LogPosition, number uint64, a state.Arc, segments []state.Segment) Saved {
	return Saved{Number: number, Term: at.Term, Applied: at, Compacted: at, LastIndex: at.Index, Arc: a, Segments: segments}
}

// Check returns an error for a state on which Raft would panic.
func (s Saved) Check() error {
	numbers := map[uint64]bool{}
	for _, m := range s.Arc.Members {
		numbers[m.Number] = true
	}
	if len(numbers) < len(s.Arc.Members) || numbers[0] || len(s.Arc.Voters()) == 0 || s.Number == 0 || raft.IsLocalMsgTarget(s.Number) ||
		s.Compacted.Index == 0 || s.Applied.Index < s.Compacted.Index || s.Applied.Index >= NoLimit {
		return errors.New("its saved state is not valid")
	}
	return state.CheckLevel(s.Arc.Level)
}

// Put adds the state to b.
func (s Saved) Put(b *disk.Batch) {
	b.Put(ReplicaBucket, BigEndian(s.Arc.Group), codec.Encode(s))
}

// BigEndian encodes a number as a key that sorts in numerical order.
func BigEndian[N ~uint64](n N) []byte { return binary.BigEndian.AppendUint64(nil, uint64(n)) }
