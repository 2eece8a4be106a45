package pointers

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"math"

	pb "go.etcd.io/raft/v3/raftpb"
	"google.golang.org/protobuf/proto"

	"github.com/michord/michord/internal/wire"
	"github.com/michord/michord/pointers/internal/state"
	"github.com/michord/michord/ring"
)

var envelopeNotice = wire.Notice[raftEnvelope]{Name: "pointers.letter"}

// raftEnvelope is a message from one member of a group to another.
type raftEnvelope struct {
	Kind  envelopeKind
	Group state.GroupID
	From  uint64
	To    uint64
	Raft  []byte
	// Applied is how far the sender has applied the log, if it leads. A member of feature level 1
	// needs it to recover from a rewind.
	Applied uint64
	// CommitTerm is that of the entry that a heartbeat says is committed, or zero
	// if the sender's log no longer has it.
	CommitTerm uint64

	sender ring.ID
}

type envelopeKind uint8

const (
	envelopeRaft envelopeKind = iota
	// envelopeNeedSnapshot asks for a snapshot, because the replica does not exist yet, is
	// damaged, or lacks entries that it once acknowledged.
	envelopeNeedSnapshot
	// envelopeSplitApplied says that the sender has applied the split that created the group, and
	// can now vote in it.
	envelopeSplitApplied
)

// MarshalBinary packs an envelope by hand, because envelopes are most of what an idle ring
// sends. The numbers come first as varints, then the length of Raft, and then Raft. Anything
// after that belongs to a later version, and is ignored.
func (env raftEnvelope) MarshalBinary() ([]byte, error) {
	b := make([]byte, 0, 32+len(env.Raft))
	for _, n := range [...]uint64{uint64(env.Kind), uint64(env.Group), env.From, env.To, env.Applied, env.CommitTerm, uint64(len(env.Raft))} {
		b = binary.AppendUvarint(b, n)
	}
	return append(b, env.Raft...), nil
}

func (env *raftEnvelope) UnmarshalBinary(b []byte) error {
	var kind, length uint64
	for _, n := range [...]*uint64{&kind, (*uint64)(&env.Group), &env.From, &env.To, &env.Applied, &env.CommitTerm, &length} {
		var size int
		if *n, size = binary.Uvarint(b); size <= 0 {
			return errBadEnvelope
		}
		b = b[size:]
	}
	if kind > math.MaxUint8 || length > uint64(len(b)) {
		return errBadEnvelope
	}
	env.Kind, env.Raft = envelopeKind(kind), bytes.Clone(b[:length])
	return nil
}

// message decodes and validates the Raft message. Raft trusts its input, and panics on kinds
// and shapes of message that no member sends.
func (env raftEnvelope) message() (*pb.Message, error) {
	m := &pb.Message{}
	if err := proto.Unmarshal(env.Raft, m); err != nil {
		return nil, err
	}
	valid := m.GetFrom() == env.From && m.GetTo() == env.To && env.From != 0 && env.From != env.To && m.GetTerm() != 0
	switch m.GetType() {
	case pb.MsgApp:
		for i, e := range m.GetEntries() {
			valid = valid && e.GetIndex() == m.GetIndex()+1+uint64(i)
		}
	case pb.MsgHeartbeat, pb.MsgHeartbeatResp:
		valid = valid && (len(m.GetContext()) == 0 || len(m.GetContext()) == 8)
	case pb.MsgAppResp, pb.MsgPreVote, pb.MsgPreVoteResp, pb.MsgVote, pb.MsgVoteResp, pb.MsgTimeoutNow:
	default: // Snapshots travel outside Raft, and proposals and reads are never forwarded.
		valid = false
	}
	if !valid {
		return nil, fmt.Errorf("the message has a malformed %s", m.GetType())
	}
	return m, nil
}

var errBadEnvelope = errors.New("the message is cut short")
