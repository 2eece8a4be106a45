package pointers

import (
	"slices"

	"github.com/michord/michord/internal/ring"
)

// situation is what an arc's leader knows when it decides its next step.
type situation struct {
	arc  arc
	self uint64
	// ideal is as the function of that name returns.
	ideal   []ring.Member
	splitAt *ring.ID
	// orphaned means that the node at the arc's end is gone, or going.
	orphaned bool
	// stalled means that an incoming hand-over has made no progress lately.
	stalled bool
	// handoverBlocked means that its own hand-over has long failed to begin.
	handoverBlocked bool
	// damaged means that the leader, which is then the only voter, has damaged rows.
	damaged bool
	// reachable and current hold, by number, the members that the leader has
	// heard from lately, and those of them whose logs are nearly up to date.
	reachable, current map[uint64]bool
	name               func(ring.ID) string
}

// step has at most one action. Its problem is empty where the arc is ideal.
type step struct {
	problem  string
	reshape  *reshape
	yieldTo  uint64
	handOver bool
	// awaited is a member whose progress would allow another step.
	awaited uint64
}

// plan moves an arc one step toward its ideal. It never proposes a change that
// would leave the reachable members short of a majority.
func plan(s situation) step {
	a := s.arc
	switch {
	case s.stalled:
		return s.change("was receiving a hand-over that stalled", reshape{Abandon: true})
	case s.damaged: // it can copy itself to nobody
		if i := slices.IndexFunc(a.Members, func(m member) bool { return m.Learner }); i >= 0 {
			return s.change(problemBeyondRepair, reshape{Unseat: a.Members[i].Number})
		}
		return step{problem: problemBeyondRepair}
	// A split abandons an incoming hand-over, whose sender may be frozen by now.
	case s.splitAt != nil && !a.Frozen && a.Incoming == nil:
		return s.change("is to be split at "+s.name(*s.splitAt), reshape{Split: &split{At: *s.splitAt, Child: newGroupID()}})
	}
	next := s.reseat()
	switch {
	case a.Frozen || s.orphaned && a.Before != a.Group:
		// New members would cost copies that compete with the hand-over's. They are
		// worth that only where one is missing, or the next arc keeps this one waiting.
		if !s.handoverBlocked && !slices.ContainsFunc(a.Members, func(m member) bool { return !s.reachable[m.Number] }) {
			next = step{}
		}
		next.problem = "is being handed over to the next arc"
		next.handOver = a.Frozen || a.Incoming == nil && next.reshape == nil
	case next.problem == "" && a.Incoming != nil:
		next.problem = "is taking over the arc before it"
	}
	return next
}

func (s situation) change(problem string, r reshape) step {
	r.Revision = s.arc.Revision
	return step{problem: problem, reshape: &r}
}

func (s situation) wanted(m member) bool {
	return slices.ContainsFunc(s.ideal, func(n ring.Member) bool { return n.Peer.ID == m.Peer.ID })
}

// reseat adds before it removes, so that an arc is never less safe on the way.
func (s situation) reseat() (waiting step) {
	a := s.arc
	if len(s.ideal) == 0 {
		return step{problem: "has no node to go to"}
	}
	for _, m := range a.Members {
		if m.Learner && !s.wanted(m) {
			return s.change("is dropping "+s.name(m.Peer.ID), reshape{Unseat: m.Number})
		}
	}
	for _, n := range s.ideal {
		switch m, seated := a.seatOf(n.Peer.ID); {
		case !seated:
			return s.change("is adding "+n.Name, reshape{Seat: &member{Number: a.NextNumber, Peer: n.Peer, Learner: true}})
		case m.Learner && s.current[m.Number]:
			return s.change("is adding "+n.Name, reshape{Seat: &member{Number: m.Number, Peer: n.Peer}})
		case m.Learner:
			waiting = step{problem: "is copying itself to " + n.Name, awaited: m.Number}
		}
	}

	voters := a.voters()
	if len(voters) > len(s.ideal) {
		surplus := slices.DeleteFunc(slices.Clone(voters), func(m member) bool { return s.wanted(m) || m.Number == s.self })
		i := max(0, slices.IndexFunc(surplus, func(m member) bool { return !s.reachable[m.Number] }))
		if len(surplus) > 0 && s.majorityWithout(surplus[i].Number) {
			return s.change("is dropping "+s.name(surplus[i].Peer.ID), reshape{Unseat: surplus[i].Number})
		}
		if waiting.problem == "" {
			waiting.problem = "has a member too many"
		}
	}

	for _, n := range s.ideal {
		m, _ := a.seatOf(n.Peer.ID)
		switch {
		case n.Lost || m.Learner || n.Metrics.Usage.Full && s.someRoom():
			continue
		case m.Number == s.self:
		case s.current[m.Number]:
			return step{problem: "is moving its leadership to " + n.Name, yieldTo: m.Number}
		case waiting.problem == "":
			waiting = step{problem: "waits for " + n.Name + " to catch up and lead it", awaited: m.Number}
		}
		// A leader that is on its way out makes do with the next best heir.
		if me, _ := a.member(s.self); s.wanted(me) {
			break
		}
	}
	return waiting
}

// someRoom reports whether a member could lead that would not refuse new pointers.
func (s situation) someRoom() bool {
	return slices.ContainsFunc(s.ideal, func(n ring.Member) bool { return !n.Lost && !n.Metrics.Usage.Full })
}

func (s situation) majorityWithout(number uint64) bool {
	left, reachable := 0, 0
	for _, m := range s.arc.voters() {
		if m.Number != number {
			if left++; s.reachable[m.Number] {
				reachable++
			}
		}
	}
	return 2*reachable > left
}
