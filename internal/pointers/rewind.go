package pointers

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"go.etcd.io/raft/v3"
	pb "go.etcd.io/raft/v3/raftpb"

	"github.com/michord/michord/internal/crew"
	"github.com/michord/michord/internal/ring"
	"github.com/michord/michord/internal/wire"
)

// Raft is unsafe if a member forgets its term, its vote or entries that it has
// acknowledged. That happens when its disk is restored from a copy, which the ring
// detects as nodes greet, and when the end of its log is damaged. Such a member
// recovers in two steps:
//
//  1. It takes no part in Raft, and so counts toward no majority, until every
//     other member has told it its term and the end of its log. Each majority that
//     it was once part of has one of them in it. So the highest of the terms is at
//     least any that it voted in, and the most advanced of the logs is at least as
//     advanced as any committed entry that it held.
//  2. It takes that term, with its vote already spent, and follows leaders again.
//     Until its own log is as advanced as that log, it does not campaign, and votes
//     only for a candidate whose log is.
//
// Neither step needs a leader, so an arc of two recovers too, and so does a ring
// that was restored as a whole. A learner need not wait for every member. If the
// leader confirms that it is still a learner, nobody has ever asked for its vote, and
// only that leader's idea of its log matters.

var (
	seatsCall = wire.Call[struct{}, seatList]{Name: "pointers.seats"}
	// A node of level 1 gives its seats only as part of its status report.
	reportedSeatsCall = wire.Call[struct{}, seatList]{Name: "node.report"}
)

type seatList struct {
	Seats []Seat `cbor:"2,keyasint,omitempty"`
}

const (
	// greetingTime is how long a member that has just restarted waits to be told of
	// a rewind by members that do not answer. An election would take longer.
	greetingTime = 2 * time.Second
	// pollPause separates the polls of members that have not all answered.
	pollPause = time.Second
	// recoverAfter gives arcs that the old disk lacks the time to send theirs.
	recoverAfter = 10 * time.Minute
)

var errOldFounder = errors.New("this node's data directory is an old copy, from when it was the arc's only member: " +
	"empty it, and start the node with --join")

// recovery is a member's progress after a restart or a rewind. It belongs to the loop.
type recovery struct {
	// greeted means that the other members have had their chance to tell this node
	// of a rewind.
	greeted bool
	polling bool
	// floor is the end of the most advanced log among the other voters, as they
	// answered after the rewind floorFor. It is zero until all have answered.
	floor    position
	floorFor uint64
}

// less orders logs by their last entries, as an election does.
func (p position) less(q position) bool {
	return cmp.Or(cmp.Compare(p.Term, q.Term), cmp.Compare(p.Index, q.Index)) < 0
}

// abstains reports whether the member has forgotten something, and is still to recover.
func (r *replica) abstains() bool { return r.behind(r.k.cfg.Ring.Rewound()) }

func (r *replica) behind(rewind uint64) bool { return r.forgot || rewind != 0 && r.recovered != rewind }

func (r *replica) polled() bool {
	return r.floor != position{} && r.floorFor == r.k.cfg.Ring.Rewound()
}

// participates reports whether the member may take part in Raft.
func (r *replica) participates() bool {
	if !r.greeted {
		r.greeted = !r.k.restarted || time.Since(r.k.startedAt) > greetingTime ||
			!slices.ContainsFunc(r.arc.Members, func(m member) bool { return m.Number != r.number && !r.k.hasGreeted(m.Peer.ID) })
	}
	return r.greeted && !r.withdrawn() && (!r.abstains() || r.polled())
}

func (k *Keeper) hasGreeted(node ring.ID) bool {
	m, _ := k.cfg.Ring.Member(node)
	return m.Measured
}

// mayElect reports whether to heed a message of an election.
func (r *replica) mayElect(from ring.ID, m *pb.Message) bool {
	// Until the two have greeted, the other may know of a rewind that this does not.
	if r.k.restarted && !r.k.hasGreeted(from) {
		r.k.greetNow.Ring()
		return false
	}
	if !r.abstains() {
		return true
	}
	asksForVote := m.GetType() == pb.MsgVote || m.GetType() == pb.MsgPreVote
	return asksForVote && !position{Index: m.GetIndex(), Term: m.GetLogTerm()}.less(r.floor)
}

// watchRecovery takes the next step of a recovery, if one is under way.
func (r *replica) watchRecovery() error {
	if !r.abstains() {
		return nil
	}
	sole := r.arc.soleVoter(r.number)
	switch {
	case sole && r.k.replicaCount() > 1 && !r.forgot:
		return errOldFounder
	case sole || r.polled() && !r.log.last().less(r.floor):
		rewind := r.k.cfg.Ring.Rewound()
		r.locked(func() { r.recovered, r.recoveredAt, r.forgot = rewind, r.log.last().Index, false })
		r.floor = position{}
		return r.save(nil)
	case r.polled() || r.polling:
		return nil
	}
	r.startPoll()
	if r.node.BasicStatus().RaftState == raft.StateFollower {
		return nil
	}
	return r.reload(func(*saved) {}) // the news came late, and it must stop leading
}

// reload starts Raft afresh, as a follower, after change has amended what is saved.
func (r *replica) reload(change func(*saved)) error {
	if err := r.settle(); err != nil {
		return err
	}
	if err := r.save(nil); err != nil {
		return err
	}
	return r.restart(r.saved(), change)
}

func (r *replica) startPoll() {
	r.polling = true
	own, rewind := r.arc, r.k.cfg.Ring.Rewound()
	// A member that joined after the copy was made may be the only one that is left.
	var strangers []member
	for number, c := range r.contacts {
		if _, known := own.member(number); !known {
			strangers = append(strangers, member{Number: number, Peer: wire.Peer{ID: c.node}})
		}
	}
	r.background(func(ctx context.Context) func() {
		p := r.k.pollMembers(ctx, own, r.number, strangers)
		if !p.complete {
			crew.Sleep(ctx, pollPause)
		}
		return func() {
			r.polling = false
			for _, number := range p.lacking { // it may have been restored too
				r.sendSnapshot(number)
			}
			if !p.complete {
				return
			}
			must(r.reload(func(s *saved) {
				if p.term > s.Term || p.term == s.Term && s.Vote == raft.None {
					s.Term, s.Vote = p.term, s.Number
				}
			}))
			r.floor, r.floorFor = p.floor, rewind
		}
	})
}

// poll is what the other members of an arc have said of their state.
type poll struct {
	// complete means that none is left to be heard.
	complete bool
	term     uint64
	floor    position
	// lacking has the voters whose nodes answered, and have no such member.
	lacking []uint64
}

// pollMembers asks the members of an arc, by the latest membership that any of them
// knows. A node that is gone is not waited for: whoever forgot it accepted the risk.
func (k *Keeper) pollMembers(ctx context.Context, a arc, self uint64, strangers []member) (p poll) {
	type reply struct {
		answered bool
		seat     *Seat
	}
	replies := map[uint64]reply{}
	for ask := slices.Concat(a.Members, strangers); ; ask = slices.Clone(a.Members) {
		ask = slices.DeleteFunc(ask, func(m member) bool {
			_, asked := replies[m.Number]
			return asked || m.Number == self || k.cfg.Ring.Gone(m.Peer.ID)
		})
		if len(ask) == 0 {
			break
		}
		for i, got := range crew.Map(ask, arcFanOut, func(m member) reply {
			seats, err := k.seatsAt(ctx, m.Peer)
			if i := slices.IndexFunc(seats, func(s Seat) bool { return s.Arc.Group == a.Group && s.Number == m.Number }); i >= 0 {
				return reply{true, &seats[i]}
			}
			return reply{answered: err == nil}
		}) {
			if replies[ask[i].Number] = got; got.seat != nil && got.seat.Arc.Revision > a.Revision {
				a = got.seat.Arc
			}
		}
	}
	silent, leaderTerm := false, uint64(0)
	for _, m := range a.Members {
		switch got, asked := replies[m.Number]; {
		case !asked:
		case !got.answered:
			silent = true
		case got.seat == nil && !m.Learner:
			p.lacking = append(p.lacking, m.Number)
		case got.seat != nil:
			p.term = max(p.term, got.seat.Term, got.seat.Last.Term)
			if !m.Learner && p.floor.less(got.seat.Last) {
				p.floor = got.seat.Last
			}
			if got.seat.Leading {
				leaderTerm = max(leaderTerm, got.seat.Term)
			}
		}
	}
	p.complete = p.floor != position{} && (!silent && p.lacking == nil || leaderTerm == p.term && k.isLearner(ctx, a, self))
	return p
}

// isLearner reports whether an arc's leader confirms that a member is a learner.
func (k *Keeper) isLearner(ctx context.Context, a arc, number uint64) bool {
	if m, _ := a.member(number); !m.Learner {
		return false
	}
	ctx, cancel := context.WithTimeout(ctx, retryAfter)
	defer cancel()
	current, err := describeCall.do(ctx, k, a.Span.End, struct{}{})
	m, _ := current.member(number)
	return err == nil && current.Group == a.Group && m.Learner
}

func (k *Keeper) seatsAt(ctx context.Context, peer wire.Peer) ([]Seat, error) {
	ctx, cancel := context.WithTimeout(ctx, retryAfter)
	defer cancel()
	list, err := seatsCall.Do(ctx, k.cfg.Endpoint, k.address(peer), struct{}{})
	if level, linked := k.cfg.Endpoint.PeerLevel(peer.ID); err != nil && linked && level == 1 {
		list, err = reportedSeatsCall.Do(ctx, k.cfg.Endpoint, k.address(peer), struct{}{})
	}
	return list.Seats, err
}

func (k *Keeper) serveSeats(context.Context, ring.ID, struct{}) (seatList, error) {
	k.mu.RLock()
	started := k.started
	k.mu.RUnlock()
	if !started { // it would seem to have none
		return seatList{}, errors.New("the node is starting")
	}
	return seatList{k.Seats()}, nil
}

// greet keeps this node in touch with its fellow members, wherever on the ring
// they are, so that each can tell the other of a rewind.
func (k *Keeper) greet(ctx context.Context) {
	var strangers []wire.Peer
	rewind, recovered, starting := k.cfg.Ring.Rewound(), true, time.Since(k.startedAt) < greetingTime
	for _, r := range k.all() {
		a, _ := r.view()
		r.mu.RLock()
		recovered = recovered && !r.behind(rewind)
		r.mu.RUnlock()
		for _, seat := range a.Members {
			m := k.cfg.Ring.Watch(seat.Peer)
			// At a start, who is lost is known only from the disk, which may be old.
			worthAsking := !m.Lost || starting && !m.Gone
			if worthAsking && !m.Fresh && m.Peer.ID != k.self && !slices.Contains(strangers, m.Peer) {
				strangers = append(strangers, m.Peer)
			}
		}
	}
	crew.Map(strangers, arcFanOut, func(peer wire.Peer) error {
		_, err := k.cfg.Ring.Probe(ctx, peer)
		return err
	})
	if recovered && time.Since(k.startedAt) > recoverAfter && rewind != 0 {
		k.cfg.Ring.Recover(rewind)
	}
	crew.Sleep(ctx, tick)
}
