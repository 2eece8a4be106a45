package plan

import (
	"slices"

	"github.com/michord/michord/pointers/internal/state"
	"github.com/michord/michord/ring"
)

// Situation is what an arc's leader knows when it decides its next step.
type Situation struct {
	Arc state.Arc
	// Self is the leader's own number.
	Self uint64
	// Ideal is the result of IdealMembers.
	Ideal []ring.Member
	// SplitAt is the result of SplitPoint, or nil if no node is inside the arc.
	SplitAt *ring.ID
	// Orphaned is the result of OrphansArc.
	Orphaned bool
	// Stalled means that an incoming hand-over has made no progress lately.
	Stalled bool
	// HandoverBlocked means that the arc has long been unable to begin its own hand-over.
	HandoverBlocked bool
	// Damaged means that the leader, which is then the only voter, has damaged rows.
	Damaged bool
	// Reachable has the members that the leader has heard from lately, by number. CaughtUp has
	// those of them whose logs are nearly up to date.
	Reachable, CaughtUp map[uint64]bool
	Name                func(ring.ID) string
}

// Step is a leader's next action, if it has one. Its Problem tells an operator what is not yet
// ideal about the arc, and is empty if nothing is.
type Step struct {
	Problem    string
	Change     *state.ArcChange
	TransferTo uint64
	HandOver   bool
	// Awaited is a member whose progress would allow another step.
	Awaited uint64
}

// NextStep returns the step that brings an arc closer to its ideal. It never proposes a change
// that would leave the reachable members short of a quorum.
func NextStep(s Situation) Step {
	a := s.Arc
	switch {
	case s.Stalled:
		return s.change("was receiving a hand-over that stalled", state.ArcChange{AbortIncoming: true})
	case s.Damaged: // A damaged leader cannot send a snapshot, so a learner would wait for ever.
		if i := slices.IndexFunc(a.Members, func(m state.Member) bool { return m.Learner }); i >= 0 {
			return s.change(ProblemBeyondRepair, state.ArcChange{RemoveReplica: a.Members[i].Number})
		}
		return Step{Problem: ProblemBeyondRepair}
	// A split abandons an incoming hand-over, whose sender may be frozen by now.
	case s.SplitAt != nil && !a.Frozen && a.Incoming == nil:
		return s.change("is to be split at "+s.Name(*s.SplitAt), state.ArcChange{Split: &state.Split{At: *s.SplitAt, Child: state.NewGroupID()}})
	}
	next := s.changeMembers()
	switch {
	case a.Frozen || s.Orphaned && a.Previous != a.Group:
		// New members would cost copies that compete with the hand-over's. They are
		// worth that only where one is missing, or the next arc keeps this one waiting.
		if !s.HandoverBlocked && !slices.ContainsFunc(a.Members, func(m state.Member) bool { return !s.Reachable[m.Number] }) {
			next = Step{}
		}
		next.Problem = "is being handed over to the next arc"
		next.HandOver = a.Frozen || a.Incoming == nil && next.Change == nil
	case next.Problem == "" && a.Incoming != nil:
		next.Problem = "is taking over the arc before it"
	}
	return next
}

func (s Situation) change(problem string, change state.ArcChange) Step {
	change.Revision = s.Arc.Revision
	return Step{Problem: problem, Change: &change}
}

// Wanted reports whether a member is on one of the ideal nodes.
func (s Situation) Wanted(m state.Member) bool {
	return slices.ContainsFunc(s.Ideal, func(n ring.Member) bool { return n.Peer.ID == m.Peer.ID })
}

// changeMembers adds a member before it removes one, so that the arc never tolerates fewer
// failures on the way. A new member is a learner until it has caught up, so that it never
// holds up a quorum. With the right members, it moves the leadership to the preferred one.
func (s Situation) changeMembers() (waiting Step) {
	a := s.Arc
	if len(s.Ideal) == 0 {
		return Step{Problem: "has no node to go to"}
	}
	for _, m := range a.Members {
		if m.Learner && !s.Wanted(m) {
			return s.change("is dropping "+s.Name(m.Peer.ID), state.ArcChange{RemoveReplica: m.Number})
		}
	}
	for _, n := range s.Ideal {
		switch m, isMember := a.MemberOn(n.Peer.ID); {
		case !isMember:
			return s.change("is adding "+n.Name, state.ArcChange{AddReplica: &state.Member{Number: a.NextNumber, Peer: n.Peer, Learner: true}})
		case m.Learner && s.CaughtUp[m.Number]:
			return s.change("is adding "+n.Name, state.ArcChange{AddReplica: &state.Member{Number: m.Number, Peer: n.Peer}})
		case m.Learner:
			waiting = Step{Problem: "is copying itself to " + n.Name, Awaited: m.Number}
		}
	}

	voters := a.Voters()
	if len(voters) > len(s.Ideal) {
		surplus := slices.DeleteFunc(slices.Clone(voters), func(m state.Member) bool { return s.Wanted(m) || m.Number == s.Self })
		i := max(0, slices.IndexFunc(surplus, func(m state.Member) bool { return !s.Reachable[m.Number] }))
		if len(surplus) > 0 && s.MajorityWithout(surplus[i].Number) {
			return s.change("is dropping "+s.Name(surplus[i].Peer.ID), state.ArcChange{RemoveReplica: surplus[i].Number})
		}
		if waiting.Problem == "" {
			waiting.Problem = "has a member too many"
		}
	}

	for _, n := range s.Ideal {
		m, _ := a.MemberOn(n.Peer.ID)
		switch {
		case n.Lost || m.Learner || n.Metrics.Usage.Full && s.someRoom():
			continue
		case m.Number == s.Self:
		case s.CaughtUp[m.Number]:
			return Step{Problem: "is moving its leadership to " + n.Name, TransferTo: m.Number}
		case waiting.Problem == "":
			waiting = Step{Problem: "waits for " + n.Name + " to catch up and lead it", Awaited: m.Number}
		}
		// A leader that is on its way out settles for the next best member.
		if me, _ := a.Member(s.Self); s.Wanted(me) {
			break
		}
	}
	return waiting
}

// someRoom reports whether a member could lead that would not refuse new pointers.
func (s Situation) someRoom() bool {
	return slices.ContainsFunc(s.Ideal, func(n ring.Member) bool { return !n.Lost && !n.Metrics.Usage.Full })
}

// MajorityWithout reports whether the reachable voters would still be a quorum if a member
// were removed.
func (s Situation) MajorityWithout(number uint64) bool {
	left, reachable := 0, 0
	for _, m := range s.Arc.Voters() {
		if m.Number != number {
			if left++; s.Reachable[m.Number] {
				reachable++
			}
		}
	}
	return 2*reachable > left
}

const (
	AdviceBeyondRepair  = "restore a backup, or give up the damaged pointers with michord forget --damaged"
	ProblemBeyondRepair = "has damaged pointers, and no sound member to be rebuilt from: " + AdviceBeyondRepair
)
