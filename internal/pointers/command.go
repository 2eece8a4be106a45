package pointers

import (
	"errors"
	"fmt"
	"time"

	pb "go.etcd.io/raft/v3/raftpb"
	"google.golang.org/protobuf/proto"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/codec"
	"github.com/michord/michord/internal/ring"
)

// command is one entry of an arc's log. It has at most one action, and with
// none it only moves the horizon.
type command struct {
	// Proposal tells the leader who waits for the outcome.
	Proposal uint64 `cbor:"1,keyasint,omitempty"`
	// Now is the leader's wall clock, so that every member expires alike.
	Now     int64 `cbor:"2,keyasint"`
	Horizon int64 `cbor:"3,keyasint"`

	Write    *write    `cbor:"4,keyasint,omitempty"`
	Expire   []string  `cbor:"5,keyasint,omitempty"`
	Reshape  *reshape  `cbor:"6,keyasint,omitempty"`
	Handover *handover `cbor:"7,keyasint,omitempty"`
	// Level raises the arc's feature level.
	Level int `cbor:"8,keyasint,omitempty"`
	// Compare has each member take a digest of some rows: see compare.go.
	Compare *rowRange `cbor:"9,keyasint,omitempty"`
}

// entry wraps a change of members, so that Raft knows it for one.
func (c command) entry() *pb.Entry {
	cc := c.Reshape.confChange()
	if cc == nil {
		return &pb.Entry{Data: codec.Encode(c)}
	}
	cc.Context = codec.Encode(c)
	return &pb.Entry{Type: pb.EntryConfChange.Enum(), Data: marshal(cc)}
}

// commandOf undoes entry. Raft's own entries are empty, and so are their commands.
func commandOf(e *pb.Entry) (command, error) {
	data := e.GetData()
	if e.GetType() == pb.EntryConfChange {
		cc := &pb.ConfChange{}
		if err := proto.Unmarshal(data, cc); err != nil {
			return command{}, err
		}
		data = cc.GetContext()
	}
	if len(data) == 0 {
		return command{}, nil
	}
	c, err := codec.DecodeKnown[command](data)
	switch {
	case err != nil:
		return c, fmt.Errorf("this michord does not know the command, so run a newer one: %w", err)
	case c.Write != nil && c.Reshape != nil:
		return c, errors.New("the command has two actions")
	}
	return c, supported(c.Level)
}

// write is a put, a move of a body's holders, or with neither a delete.
type write struct {
	Key string `cbor:"1,keyasint"`
	// Request and Stamp are the same in each retry, which is then applied once.
	Request [16]byte `cbor:"2,keyasint"`
	Stamp   int64    `cbor:"3,keyasint"`

	Put  *Record       `cbor:"4,keyasint,omitempty"`
	TTL  time.Duration `cbor:"5,keyasint,omitempty"`
	Move *move         `cbor:"6,keyasint,omitempty"`

	IfGeneration michord.Generation `cbor:"7,keyasint,omitempty"`
	IfAbsent     bool               `cbor:"8,keyasint,omitempty"`
}

// allows reports whether the conditions hold of a key at this generation, which
// is zero where it has no object.
func (w write) allows(current michord.Generation) bool {
	return (!w.IfAbsent || current == 0) && (w.IfGeneration == 0 || w.IfGeneration == current)
}

// move takes effect only if the holders are still From.
type move struct {
	From []ring.ID `cbor:"1,keyasint"`
	To   []ring.ID `cbor:"2,keyasint"`
}

// reshape is a decision of the arc's steward. It has one action, which is void
// unless the arc is still at Revision.
type reshape struct {
	Revision uint64 `cbor:"1,keyasint"`

	Split *split `cbor:"2,keyasint,omitempty"`
	// Seat adds a learner, or makes a learner a voter.
	Seat   *member `cbor:"3,keyasint,omitempty"`
	Unseat uint64  `cbor:"4,keyasint,omitempty"`
	Freeze bool    `cbor:"5,keyasint,omitempty"`
	// Abandon gives up on an incoming hand-over that has stalled.
	Abandon bool   `cbor:"6,keyasint,omitempty"`
	Annex   *annex `cbor:"7,keyasint,omitempty"`
}

// fits reports whether r was decided on a as it is, and leaves it a valid arc.
func (r reshape) fits(a arc) bool {
	switch {
	case r.Revision != a.Revision:
		return false
	case r.Seat != nil:
		if old, seated := a.member(r.Seat.Number); seated {
			return old.Learner
		}
		return r.Seat.Number >= a.NextNumber
	case r.Unseat != 0:
		return !a.soleVoter(r.Unseat)
	case r.Split != nil:
		return !a.Frozen && a.Span.Surrounds(r.Split.At)
	case r.Annex != nil:
		return r.Annex.Group == a.Group && !a.Span.Surrounds(r.Annex.Start)
	}
	return true
}

// annex joins an arc to the one before it, after that has been rebuilt or those
// between have been lost whole.
type annex struct {
	Group      groupID            `cbor:"1,keyasint"`
	Start      ring.ID            `cbor:"2,keyasint"`
	Before     groupID            `cbor:"3,keyasint"`
	Generation michord.Generation `cbor:"4,keyasint,omitempty"`
}

// split makes the places up to At an arc of their own, with the same members.
type split struct {
	At    ring.ID `cbor:"1,keyasint"`
	Child groupID `cbor:"2,keyasint"`
}

// confChange is what Raft must know of a reshape, or nil.
func (r *reshape) confChange() *pb.ConfChange {
	switch {
	case r == nil:
	case r.Seat != nil && r.Seat.Learner:
		return &pb.ConfChange{Type: pb.ConfChangeAddLearnerNode.Enum(), NodeId: new(r.Seat.Number)}
	case r.Seat != nil:
		return &pb.ConfChange{Type: pb.ConfChangeAddNode.Enum(), NodeId: new(r.Seat.Number)}
	case r.Unseat != 0:
		return &pb.ConfChange{Type: pb.ConfChangeRemoveNode.Enum(), NodeId: new(r.Unseat)}
	}
	return nil
}

// handover is one step of an attempt by the arc before this one to hand itself
// over: Begin, any number of Cells, and Extend. From levelChecks on, Extend may
// come with the last Cells.
type handover struct {
	Attempt uint64 `cbor:"1,keyasint"`
	Begin   *arc   `cbor:"2,keyasint,omitempty"`
	Cells   []cell `cbor:"3,keyasint,omitempty"`
	Extend  *arc   `cbor:"4,keyasint,omitempty"`
	// Step counts from Begin. A late copy of Begin may empty the receiver's
	// shelf, and the count is what shows it.
	Step uint64 `cbor:"5,keyasint,omitempty"`
}

type result uint8

const (
	done      result = iota
	absent           // the key has no object
	unmet            // a condition does not hold, or a decision is void
	misdated         // the stamp is outside what the arc accepts
	elsewhere        // the arc does not serve the key
)

// outcome is what came of a command.
type outcome struct {
	Result result `cbor:"1,keyasint,omitempty"`
	// Generation is the new one after a put, and else the one that was found.
	Generation michord.Generation `cbor:"2,keyasint,omitempty"`
	Expires    int64              `cbor:"3,keyasint,omitempty"`
	Created    bool               `cbor:"4,keyasint,omitempty"`
}
