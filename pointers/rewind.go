package pointers

import (
	"context"
	"errors"
	"slices"
	"time"

	"go.etcd.io/raft/v3"
	pb "go.etcd.io/raft/v3/raftpb"

	"github.com/michord/michord/internal/tasks"
	"github.com/michord/michord/internal/wire"
	"github.com/michord/michord/pointers/internal/raftlog"
	"github.com/michord/michord/pointers/internal/state"
	"github.com/michord/michord/ring"
)

// Raft is unsafe if a member forgets its term, its vote, or entries that it has acknowledged.
// That happens in a rewind, which is the restoring of a node's disk from an older copy, and
// when the end of a log is damaged. Package ring detects a rewind when another node remembers
// more of this node's writes than its disk does. The replica then recovers in two steps:
//
//  1. It takes no part in Raft, and so counts toward no quorum, until every other member has
//     told it its term and the end of its log. Each quorum that it was once part of includes
//     one of them. So the highest of those terms is at least any in which it voted, and the
//     most advanced of those logs, the floor, is at least as advanced as any committed entry
//     that it held.
//  2. It takes that term, treats its vote in it as spent, and follows leaders again. Until its
//     own log has reached the floor it does not campaign, and it votes only for a candidate
//     whose log has.
//
// Neither step needs a leader. So an arc of two members recovers too, and so does a ring that
// was restored as a whole.
//
// A learner need not wait for every member. If the leader confirms that it is still a learner,
// nobody has ever asked for its vote, and only that leader's record of its log matters.

var (
	replicasCall = wire.Call[struct{}, replicaList]{Name: "pointers.seats"}
	// A node of level 1 lists its replicas only as part of its status report.
	reportedReplicasCall = wire.Call[struct{}, replicaList]{Name: "node.report"}
)

type replicaList struct {
	Replicas []ReplicaStatus `cbor:"2,keyasint,omitempty"`
}

const (
	// startupProbeTime is how long a member that has just restarted waits to be told of
	// a rewind by members that do not answer. An election would take longer.
	startupProbeTime = 2 * time.Second
	// pollPause separates the polls of members that have not all answered.
	pollPause = time.Second
	// recoverAfter gives arcs that the old disk lacks the time to send theirs.
	recoverAfter = 10 * time.Minute
)

var errOldFounder = errors.New("this node's data directory is an old copy, from when it was the arc's only member: " +
	"empty it, and start the node with --join")

// recovery is a replica's progress after a restart or a rewind. Only the loop uses it.
type recovery struct {
	// probed means that the other members have had their chance to tell this node of a rewind.
	probed  bool
	polling bool
	// floor is the end of the most advanced log among the other voters, as they answered after the
	// rewind floorRewind. It is zero until all of them have answered.
	floor       state.LogPosition
	floorRewind uint64
}

// abstains reports whether the member has forgotten something, and is still to recover.
func (r *replica) abstains() bool { return r.behind(r.host.cfg.Ring.Rewound()) }

func (r *replica) behind(rewind uint64) bool {
	return r.health.lostEntries || rewind != 0 && r.health.recovered != rewind
}

func (r *replica) polled() bool {
	return r.recovery.floor != state.LogPosition{} && r.recovery.floorRewind == r.host.cfg.Ring.Rewound()
}

// participates reports whether the member may take part in Raft.
func (r *replica) participates() bool {
	if !r.recovery.probed {
		r.recovery.probed = !r.host.restarted || time.Since(r.host.startedAt) > startupProbeTime ||
			!slices.ContainsFunc(r.machine.Arc.Members, func(m state.Member) bool { return m.Number != r.number && !r.host.nodes.hasHeardFrom(m.Peer.ID) })
	}
	return r.recovery.probed && !r.quarantined() && (!r.abstains() || r.polled())
}

// mayElect reports whether to heed a message of an election.
func (r *replica) mayElect(from ring.ID, m *pb.Message) bool {
	// Until the two have exchanged state, the other may know of a rewind that this does not.
	if r.host.restarted && !r.host.nodes.hasHeardFrom(from) {
		r.host.probeNow.Fire()
		return false
	}
	if !r.abstains() {
		return true
	}
	asksForVote := m.GetType() == pb.MsgVote || m.GetType() == pb.MsgPreVote
	return asksForVote && !state.LogPosition{Index: m.GetIndex(), Term: m.GetLogTerm()}.Less(r.recovery.floor)
}

// watchRecovery takes the next step of a recovery, if one is under way.
func (r *replica) watchRecovery() error {
	if !r.abstains() {
		return nil
	}
	sole := r.machine.Arc.SoleVoter(r.number)
	switch {
	case sole && r.host.nodes.replicaCount() > 1 && !r.health.lostEntries:
		return errOldFounder
	case sole || r.polled() && !r.log.Last().Less(r.recovery.floor):
		rewind := r.host.cfg.Ring.Rewound()
		r.locked(func() {
			r.health.recovered, r.health.recoveredAt, r.health.lostEntries = rewind, r.log.Last().Index, false
		})
		r.recovery.floor = state.LogPosition{}
		return r.save(nil)
	case r.polled() || r.recovery.polling:
		return nil
	}
	r.startPoll()
	if r.raft.BasicStatus().RaftState == raft.StateFollower {
		return nil
	}
	return r.reload(func(*raftlog.Saved) {}) // The rewind was found late, and the replica must stop leading.
}

// reload starts Raft afresh, as a follower, after change has amended what is saved.
func (r *replica) reload(change func(*raftlog.Saved)) error {
	if err := r.processReady(); err != nil {
		return err
	}
	if err := r.save(nil); err != nil {
		return err
	}
	return r.restart(r.saved(), change)
}

func (r *replica) startPoll() {
	r.recovery.polling = true
	own, rewind := r.machine.Arc, r.host.cfg.Ring.Rewound()
	// A member that joined after the copy was made may be the only one that is left.
	var strangers []state.Member
	for number, other := range r.peers {
		if _, known := own.Member(number); !known {
			strangers = append(strangers, state.Member{Number: number, Peer: wire.Peer{ID: other.node}})
		}
	}
	r.background(func(ctx context.Context) func() {
		p := r.host.pollMembers(ctx, own, r.number, strangers)
		if !p.complete {
			tasks.Sleep(ctx, pollPause)
		}
		return func() {
			r.recovery.polling = false
			for _, number := range p.lacking { // That member may have been restored too.
				r.sendSnapshot(number)
			}
			if !p.complete {
				return
			}
			must(r.reload(func(s *raftlog.Saved) {
				if p.term > s.Term || p.term == s.Term && s.Vote == raft.None {
					s.Term, s.Vote = p.term, s.Number
				}
			}))
			r.recovery.floor, r.recovery.floorRewind = p.floor, rewind
		}
	})
}

// poll is what the other members of an arc have said of their state.
type poll struct {
	// complete means that none is left to be heard.
	complete bool
	term     uint64
	floor    state.LogPosition
	// lacking has the voters whose nodes answered, and have no such member.
	lacking []uint64
}

// pollMembers asks the members of an arc for their state, going by the latest membership that
// any of them knows. It does not wait for a forgotten node, since the operator who forgot it
// accepted that risk.
func (h *Host) pollMembers(ctx context.Context, a state.Arc, self uint64, strangers []state.Member) (p poll) {
	type reply struct {
		answered bool
		status   *ReplicaStatus
	}
	replies := map[uint64]reply{}
	for ask := slices.Concat(a.Members, strangers); ; ask = slices.Clone(a.Members) {
		ask = slices.DeleteFunc(ask, func(m state.Member) bool {
			_, asked := replies[m.Number]
			return asked || m.Number == self || h.cfg.Ring.Gone(m.Peer.ID)
		})
		if len(ask) == 0 {
			break
		}
		for i, got := range tasks.Map(ask, arcFanOut, func(m state.Member) reply {
			replicas, err := h.replicasAt(ctx, m.Peer)
			if i := slices.IndexFunc(replicas, func(s ReplicaStatus) bool { return s.Arc.Group == a.Group && s.Number == m.Number }); i >= 0 {
				return reply{true, &replicas[i]}
			}
			return reply{answered: err == nil}
		}) {
			if replies[ask[i].Number] = got; got.status != nil && got.status.Arc.Revision > a.Revision {
				a = got.status.Arc
			}
		}
	}
	silent, leaderTerm := false, uint64(0)
	for _, m := range a.Members {
		switch got, asked := replies[m.Number]; {
		case !asked:
		case !got.answered:
			silent = true
		case got.status == nil && !m.Learner:
			p.lacking = append(p.lacking, m.Number)
		case got.status != nil:
			p.term = max(p.term, got.status.Term, got.status.Last.Term)
			if !m.Learner && p.floor.Less(got.status.Last) {
				p.floor = got.status.Last
			}
			if got.status.Leading {
				leaderTerm = max(leaderTerm, got.status.Term)
			}
		}
	}
	p.complete = p.floor != state.LogPosition{} && (!silent && p.lacking == nil || leaderTerm == p.term && h.isLearner(ctx, a, self))
	return p
}

// isLearner reports whether an arc's leader confirms that a member is a learner.
func (h *Host) isLearner(ctx context.Context, a state.Arc, number uint64) bool {
	if m, _ := a.Member(number); !m.Learner {
		return false
	}
	ctx, cancel := context.WithTimeout(ctx, retryInterval)
	defer cancel()
	current, err := describeCall.do(ctx, h.router, a.Span.End, struct{}{})
	m, _ := current.Member(number)
	return err == nil && current.Group == a.Group && m.Learner
}

func (h *Host) replicasAt(ctx context.Context, peer wire.Peer) ([]ReplicaStatus, error) {
	ctx, cancel := context.WithTimeout(ctx, retryInterval)
	defer cancel()
	list, err := replicasCall.Do(ctx, h.cfg.Endpoint, h.nodes.address(peer), struct{}{})
	if level, linked := h.cfg.Endpoint.PeerLevel(peer.ID); err != nil && linked && level == 1 {
		list, err = reportedReplicasCall.Do(ctx, h.cfg.Endpoint, h.nodes.address(peer), struct{}{})
	}
	return list.Replicas, err
}

func (h *Host) serveReplicas(context.Context, ring.ID, struct{}) (replicaList, error) {
	h.replicas.mu.RLock()
	started := h.replicas.started
	h.replicas.mu.RUnlock()
	if !started { // It would seem to have no replicas.
		return replicaList{}, errors.New("the node is starting")
	}
	return replicaList{h.Replicas()}, nil
}

// probeMembers keeps this node in direct touch with the other members of its arcs, wherever
// they are on the ring, so that each can tell the other of a rewind.
func (h *Host) probeMembers(ctx context.Context) {
	var strangers []wire.Peer
	rewind, recovered, starting := h.cfg.Ring.Rewound(), true, time.Since(h.startedAt) < startupProbeTime
	for _, r := range h.replicas.all() {
		a, _ := r.current()
		r.mu.RLock()
		recovered = recovered && !r.behind(rewind)
		r.mu.RUnlock()
		for _, member := range a.Members {
			m := h.cfg.Ring.Watch(member.Peer)
			// At a start, who is lost is known only from the disk, which may be old.
			worthAsking := !m.Lost || starting && !m.Gone
			if worthAsking && !m.Fresh && m.Peer.ID != h.self && !slices.Contains(strangers, m.Peer) {
				strangers = append(strangers, m.Peer)
			}
		}
	}
	tasks.Map(strangers, arcFanOut, func(peer wire.Peer) error {
		_, err := h.cfg.Ring.Probe(ctx, peer)
		return err
	})
	if recovered && time.Since(h.startedAt) > recoverAfter && rewind != 0 {
		h.cfg.Ring.Recover(rewind)
	}
	tasks.Sleep(ctx, tick)
}
