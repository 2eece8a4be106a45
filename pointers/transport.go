package pointers

import (
	"time"

	pb "go.etcd.io/raft/v3/raftpb"

	"github.com/michord/michord/internal/wire"
	"github.com/michord/michord/pointers/internal/state"
	"github.com/michord/michord/ring"
)

const (
	// activeWindow is how recently a member must have sent a message to count as reachable.
	activeWindow = 2 * time.Second
	// splitGrace is how long a voter is given to apply the split that creates its replica, which
	// is much cheaper than sending it a snapshot.
	splitGrace = time.Second
	// transferContext is how Raft marks the votes of a leadership transfer.
	transferContext = "CampaignTransfer"
)

// peerState is what a replica has seen of another member.
type peerState struct {
	node ring.ID
	// lastHeard is when its last Raft message came.
	lastHeard          time.Time
	needsSnapshotSince time.Time
	// lastSnapshot is when it last took a snapshot from this replica.
	lastSnapshot time.Time
	appends      appendWindow
}

// deliver passes a message to its replica. It never blocks: it drops the message if the inbox
// is full, and Raft sends it again.
func (h *Host) deliver(from ring.ID, env raftEnvelope) {
	if env.sender = from; h.cfg.Ring.Gone(from) {
		return
	}
	h.replicas.mu.RLock()
	r, reserved, started := h.replicas.byGroup[env.Group], h.replicas.reserved[env.Group], h.replicas.started
	h.replicas.mu.RUnlock()
	switch {
	case r != nil:
		select {
		case r.inbox <- env:
		default:
		}
	case started && !reserved && env.Kind == envelopeRaft && !h.replicas.retired(env.Group, env.To):
		h.requestSnapshot(env)
	}
}

func (h *Host) requestSnapshot(env raftEnvelope) {
	envelopeNotice.Send(h.cfg.Endpoint, h.nodes.address(wire.Peer{ID: env.sender}), raftEnvelope{Kind: envelopeNeedSnapshot, Group: env.Group, From: env.To, To: env.From})
}

func (r *replica) receive(env raftEnvelope) {
	if env.To != r.number {
		// A node has one replica of a group at a time, so a later number means that this one is gone.
		if env.To > r.number && !r.maintenance.superseded {
			r.maintenance.superseded = true
			r.checkMembership()
		}
		return
	}
	other := r.peers[env.From]
	if other == nil {
		other = &peerState{node: env.sender}
		r.peers[env.From] = other
	}
	switch env.Kind {
	case envelopeSplitApplied:
		r.campaignEarly()
	case envelopeNeedSnapshot:
		if other.needsSnapshotSince.IsZero() {
			other.needsSnapshotSince = time.Now()
		}
		if m, ok := r.machine.Arc.Member(env.From); ok && (m.Learner || time.Since(other.needsSnapshotSince) >= splitGrace) {
			r.sendSnapshot(m.Number)
		}
	case envelopeRaft:
		if m, err := env.message(); err == nil && r.participates() {
			if other.lastHeard = time.Now(); m.GetType() == pb.MsgAppResp {
				other.appends.answered(m)
			}
			r.step(env, m)
		}
	}
}

// step passes a message to Raft, unless the lease or a recovery forbids it.
func (r *replica) step(env raftEnvelope, m *pb.Message) {
	switch m.GetType() {
	case pb.MsgHeartbeat, pb.MsgApp:
		if m.GetTerm() >= r.term {
			r.locked(func() { r.role.noVoteUntil = time.Now().Add(voteBlackout) })
			r.maintenance.leaderlessTicks = 0
		}
		if m.GetType() == pb.MsgHeartbeat && m.GetTerm() >= r.term {
			if r.checkCommit(env, m); !r.participates() {
				return
			}
		}
	case pb.MsgPreVote, pb.MsgPreVoteResp, pb.MsgVote:
		if time.Now().Before(r.role.noVoteUntil) && string(m.GetContext()) != transferContext || !r.mayElect(env.sender, m) {
			return
		}
		if m.GetType() == pb.MsgVote {
			r.election.runoff.meet(r.raft.BasicStatus(), m)
		}
	case pb.MsgTimeoutNow:
		if r.mayElect(env.sender, m) && !r.host.router.stopping.Load() {
			r.election.pendingTransfer = m
		}
		return
	case pb.MsgAppResp:
		r.reconciler.due = r.reconciler.due || r.reconciler.awaited == m.GetFrom()
	}
	_ = r.raft.Step(m) // It refuses only a reply from a former member.
}

// checkCommit keeps a heartbeat from committing an entry that this log lacks. Raft assumes
// that the log has what the member once acknowledged. A restored disk may have fewer entries,
// or some that have since been overruled.
func (r *replica) checkCommit(env raftEnvelope, heartbeat *pb.Message) {
	commit := state.LogPosition{Index: heartbeat.GetCommit(), Term: env.CommitTerm}
	if commit.Index <= r.applied.Index || r.log.Has(commit) {
		return
	}
	heartbeat.Commit = nil
	if commit.Term != 0 || commit.Index > r.log.Last().Index {
		// A leader commits at a member only what that has acknowledged.
		if !r.abstains() {
			r.host.cfg.Ring.NoteRewind()
		}
		r.host.requestSnapshot(env)
	}
}

func (r *replica) send(m *pb.Message) {
	if m.GetType() == pb.MsgSnap {
		r.sendSnapshot(m.GetTo())
	} else if peer, ok := r.addressOf(m.GetTo()); ok {
		env := raftEnvelope{Group: r.group, From: r.number, To: m.GetTo(), Raft: state.Marshal(m)}
		if r.role.leading {
			env.Applied = r.applied.Index
		}
		if m.GetType() == pb.MsgHeartbeat {
			env.CommitTerm, _ = r.log.Term(m.GetCommit()) // It is zero once the entry is compacted.
		}
		notice := envelopeNotice
		// A member that has never answered is sent only one append, as a probe.
		if other := r.peers[env.To]; other != nil && m.GetType() == pb.MsgApp {
			var send bool
			if send, notice.Bulk = other.appends.admit(m, len(env.Raft)); !send {
				return
			}
		}
		notice.Send(r.host.cfg.Endpoint, peer, env)
	}
}

// addressOf returns a member's node. It also finds a member that was added after the last
// entry applied here.
func (r *replica) addressOf(number uint64) (wire.Peer, bool) {
	if m, ok := r.machine.Arc.Member(number); ok {
		return r.host.nodes.address(m.Peer), true
	}
	if other := r.peers[number]; other != nil {
		return r.host.nodes.address(wire.Peer{ID: other.node}), true
	}
	return wire.Peer{}, false
}

func (r *replica) recentlyActive(number uint64) bool {
	other := r.peers[number]
	return number == r.number || other != nil && time.Since(other.lastHeard) < activeWindow
}
