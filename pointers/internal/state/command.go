package state

import (
	"errors"
	"fmt"

	"github.com/michord/michord/internal/wire"

	pb "go.etcd.io/raft/v3/raftpb"
	"google.golang.org/protobuf/proto"

	"github.com/michord/michord/internal/formats/codec"
)

// Command is one entry of an arc's log. It has at most one action. A command with none only
// advances the horizon.
type Command struct {
	// Proposal is the leader's number for the request that waits for the outcome.
	Proposal uint64 `cbor:"1,keyasint,omitempty"`
	// Now is the leader's wall clock in Unix nanoseconds, so that all members agree on which keys
	// have expired.
	Now int64 `cbor:"2,keyasint"`
	// Horizon raises the arc's horizon, if that is lower.
	Horizon int64 `cbor:"3,keyasint"`

	Write *Write `cbor:"4,keyasint,omitempty"`
	// Expire lists keys to delete if they have expired by Now.
	Expire    []string      `cbor:"5,keyasint,omitempty"`
	ArcChange *ArcChange    `cbor:"6,keyasint,omitempty"`
	Handover  *HandoverStep `cbor:"7,keyasint,omitempty"`
	// Level raises the arc's feature level.
	Level int `cbor:"8,keyasint,omitempty"`
	// Compare has each member compute a digest of some rows at this point of the log.
	Compare *RowRange `cbor:"9,keyasint,omitempty"`
	// Leased sets or clears the arc's flag of that name.
	Leased *bool `cbor:"10,keyasint,omitempty"`
}

// Entry encodes the command as a Raft entry. A change of members is wrapped as a configuration
// change, so that Raft treats it as one.
func (c Command) Entry() *pb.Entry {
	cc := c.ArcChange.ConfChange()
	if cc == nil {
		return &pb.Entry{Data: codec.Encode(c)}
	}
	cc.Context = codec.Encode(c)
	return &pb.Entry{Type: pb.EntryConfChange.Enum(), Data: Marshal(cc)}
}

// DecodeCommand reverses [Command.Entry]. Raft's own empty entries decode as empty commands. A
// command with a field that this build does not know is an error, because skipping the field
// would make this member differ from the others.
func DecodeCommand(e *pb.Entry) (Command, error) {
	data := e.GetData()
	if e.GetType() == pb.EntryConfChange {
		cc := &pb.ConfChange{}
		if err := proto.Unmarshal(data, cc); err != nil {
			return Command{}, err
		}
		data = cc.GetContext()
	}
	if len(data) == 0 {
		return Command{}, nil
	}
	c, err := codec.DecodeKnown[Command](data)
	switch {
	case err != nil:
		return c, fmt.Errorf("this michord does not know the command, so run a newer one: %w", err)
	case c.Write != nil && c.ArcChange != nil:
		return c, errors.New("the command has two actions")
	}
	return c, CheckLevel(c.Level)
}

// CheckLevel returns an error for a feature level that this build does not support.
func CheckLevel(level int) error {
	if level > wire.TopLevel {
		return fmt.Errorf("it is at feature level %d, and this michord supports up to %d: run a newer one", level, wire.TopLevel)
	}
	return nil
}

// Marshal encodes one of Raft's own messages. It panics on an error, since those always
// encode.
func Marshal(m proto.Message) []byte {
	b, err := proto.Marshal(m)
	if err != nil {
		panic(err)
	}
	return b
}
