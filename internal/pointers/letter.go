package pointers

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"time"

	pb "go.etcd.io/raft/v3/raftpb"
	"google.golang.org/protobuf/proto"

	"github.com/michord/michord/internal/ring"
	"github.com/michord/michord/internal/wire"
)

var letterNotice = wire.Notice[letter]{Name: "pointers.letter"}

// letter is a message from one member of a group to another.
type letter struct {
	Kind  letterKind
	Group groupID
	From  uint64
	To    uint64
	Raft  []byte
	// Applied is how far the sender has applied the log, if it leads. A member of
	// level 1 needs it to recover from a rewind.
	Applied uint64
	// CommitTerm is that of the entry that a heartbeat says is committed, or zero
	// if the sender's log no longer has it.
	CommitTerm uint64

	sender ring.ID
}

// Letters are most of what an idle ring sends, so they are packed by hand: the
// numbers as varints, the length of Raft, and Raft. Anything after that is a later
// version's.

func (l letter) MarshalBinary() ([]byte, error) {
	b := make([]byte, 0, 32+len(l.Raft))
	for _, n := range [...]uint64{uint64(l.Kind), uint64(l.Group), l.From, l.To, l.Applied, l.CommitTerm, uint64(len(l.Raft))} {
		b = binary.AppendUvarint(b, n)
	}
	return append(b, l.Raft...), nil
}

func (l *letter) UnmarshalBinary(b []byte) error {
	var kind, length uint64
	for _, n := range [...]*uint64{&kind, (*uint64)(&l.Group), &l.From, &l.To, &l.Applied, &l.CommitTerm, &length} {
		var size int
		if *n, size = binary.Uvarint(b); size <= 0 {
			return errBadLetter
		}
		b = b[size:]
	}
	if kind > math.MaxUint8 || length > uint64(len(b)) {
		return errBadLetter
	}
	l.Kind, l.Raft = letterKind(kind), bytes.Clone(b[:length])
	return nil
}

var errBadLetter = errors.New("the letter is cut short")

type letterKind uint8

const (
	letterRaft letterKind = iota
	// letterLacking asks for a snapshot: the member does not exist yet, or its
	// log lacks what it once acknowledged.
	letterLacking
	// letterBorn says that the member has applied the split that made its group.
	letterBorn
)

// message decodes a letter's Raft message. Raft trusts its input, and panics on
// kinds and shapes that no member sends.
func (l letter) message() (*pb.Message, error) {
	m := &pb.Message{}
	if err := proto.Unmarshal(l.Raft, m); err != nil {
		return nil, err
	}
	valid := m.GetFrom() == l.From && m.GetTo() == l.To && l.From != 0 && l.From != l.To && m.GetTerm() != 0
	switch m.GetType() {
	case pb.MsgApp:
		for i, e := range m.GetEntries() {
			valid = valid && e.GetIndex() == m.GetIndex()+1+uint64(i)
		}
	case pb.MsgHeartbeat, pb.MsgHeartbeatResp:
		valid = valid && (len(m.GetContext()) == 0 || len(m.GetContext()) == 8)
	case pb.MsgAppResp, pb.MsgPreVote, pb.MsgPreVoteResp, pb.MsgVote, pb.MsgVoteResp, pb.MsgTimeoutNow:
	default: // snapshots travel apart, and proposals and reads are never forwarded
		valid = false
	}
	if !valid {
		return nil, fmt.Errorf("the letter has a malformed %s", m.GetType())
	}
	return m, nil
}

const (
	// touchTime is how lately a member must have written to count as reachable.
	touchTime = 2 * time.Second
	// birthTime is how long a voter gets to apply the split that creates it,
	// which is much cheaper than a snapshot.
	birthTime = time.Second
	// transferContext is how Raft marks the votes of a leadership transfer.
	transferContext = "CampaignTransfer"
)

// contact is what a member has seen of another.
type contact struct {
	node         ring.ID
	heard        time.Time // when its last Raft message came
	lackingSince time.Time
	copied       time.Time // when it last took a snapshot from this member
	appends      appendWindow
}

// deliver never blocks. Raft sends again what is lost.
func (k *Keeper) deliver(from ring.ID, l letter) {
	if l.sender = from; k.cfg.Ring.Gone(from) {
		return
	}
	k.mu.RLock()
	r, claimed, started := k.replicas[l.Group], k.claimed[l.Group], k.started
	k.mu.RUnlock()
	switch {
	case r != nil:
		select {
		case r.inbox <- l:
		default:
		}
	case started && !claimed && l.Kind == letterRaft && !k.retired(l.Group, l.To):
		k.askForSnapshot(l)
	}
}

func (k *Keeper) askForSnapshot(l letter) {
	letterNotice.Send(k.cfg.Endpoint, k.address(wire.Peer{ID: l.sender}), letter{Kind: letterLacking, Group: l.Group, From: l.To, To: l.From})
}

func (r *replica) receive(l letter) {
	if l.To != r.number {
		// A node has one seat at a time, so a later number means that this one is gone.
		if l.To > r.number && !r.superseded {
			r.superseded = true
			r.inquire()
		}
		return
	}
	c := r.contacts[l.From]
	if c == nil {
		c = &contact{node: l.sender}
		r.contacts[l.From] = c
	}
	switch l.Kind {
	case letterBorn:
		r.campaignEarly()
	case letterLacking:
		if c.lackingSince.IsZero() {
			c.lackingSince = time.Now()
		}
		if m, ok := r.arc.member(l.From); ok && (m.Learner || time.Since(c.lackingSince) >= birthTime) {
			r.sendSnapshot(m.Number)
		}
	case letterRaft:
		if m, err := l.message(); err == nil && r.participates() {
			if c.heard = time.Now(); m.GetType() == pb.MsgAppResp {
				c.appends.answered(m)
			}
			r.step(l, m)
		}
	}
}

func (r *replica) step(l letter, m *pb.Message) {
	switch m.GetType() {
	case pb.MsgHeartbeat, pb.MsgApp:
		if m.GetTerm() >= r.term {
			r.locked(func() { r.promised = time.Now().Add(promise) })
			r.leaderless = 0
		}
		if m.GetType() == pb.MsgHeartbeat && m.GetTerm() >= r.term {
			if r.checkCommit(l, m); !r.participates() {
				return
			}
		}
	case pb.MsgPreVote, pb.MsgPreVoteResp, pb.MsgVote:
		if time.Now().Before(r.promised) && string(m.GetContext()) != transferContext || !r.mayElect(l.sender, m) {
			return
		}
		if m.GetType() == pb.MsgVote {
			r.runoff.meet(r.node.BasicStatus(), m)
		}
	case pb.MsgTimeoutNow:
		if r.mayElect(l.sender, m) && !r.k.stopping.Load() {
			r.summons = m
		}
		return
	case pb.MsgAppResp:
		r.reviewDue = r.reviewDue || r.awaited == m.GetFrom()
	}
	_ = r.node.Step(m) // it refuses only a reply from a former member
}

// checkCommit keeps a heartbeat from committing an entry that this log lacks.
// Raft takes the log to be what the member once acknowledged, but a restored
// disk may have fewer entries, or some that have since been overruled.
func (r *replica) checkCommit(l letter, heartbeat *pb.Message) {
	commit := position{Index: heartbeat.GetCommit(), Term: l.CommitTerm}
	if commit.Index <= r.applied.Index || r.log.has(commit) {
		return
	}
	heartbeat.Commit = nil
	if commit.Term != 0 || commit.Index > r.log.last().Index {
		// A leader commits at a member only what that has acknowledged.
		if !r.abstains() {
			r.k.cfg.Ring.NoteRewind()
		}
		r.k.askForSnapshot(l)
	}
}

func (r *replica) send(m *pb.Message) {
	if m.GetType() == pb.MsgSnap {
		r.sendSnapshot(m.GetTo())
	} else if peer, ok := r.peer(m.GetTo()); ok {
		l := letter{Group: r.group, From: r.number, To: m.GetTo(), Raft: marshal(m)}
		if r.leading {
			l.Applied = r.applied.Index
		}
		if m.GetType() == pb.MsgHeartbeat {
			l.CommitTerm, _ = r.log.Term(m.GetCommit()) // zero once it is compacted
		}
		notice := letterNotice
		// A member that has never answered is sent only one append, as a probe.
		if c := r.contacts[l.To]; c != nil && m.GetType() == pb.MsgApp {
			var send bool
			if send, notice.Bulk = c.appends.admit(m, len(l.Raft)); !send {
				return
			}
		}
		notice.Send(r.k.cfg.Endpoint, peer, l)
	}
}

// peer also finds a member that joined after the last entry applied here.
func (r *replica) peer(number uint64) (wire.Peer, bool) {
	if m, ok := r.arc.member(number); ok {
		return r.k.address(m.Peer), true
	}
	if c := r.contacts[number]; c != nil {
		return r.k.address(wire.Peer{ID: c.node}), true
	}
	return wire.Peer{}, false
}

func (r *replica) inTouch(number uint64) bool {
	c := r.contacts[number]
	return number == r.number || c != nil && time.Since(c.heard) < touchTime
}

// address prefers the ring's word on where a node is now.
func (k *Keeper) address(p wire.Peer) wire.Peer { return k.cfg.Ring.Locate(p) }
