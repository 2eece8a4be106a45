package plan_test

import (
	"slices"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/michord/michord/pointers/internal/plan"
	"github.com/michord/michord/pointers/internal/state"
	"github.com/michord/michord/pointers/internal/statetest"
	"github.com/michord/michord/ring"
)

const repairTime = time.Minute

// nodesOf reads one word for each node, from identifier 1 on. Capitals are its zone,
// and the rest its state.
func nodesOf(words string) (nodes []ring.Member) {
	for i, word := range strings.Fields(words) {
		var n ring.Member
		state := strings.TrimLeft(word, "ABC")
		n.Peer.ID, n.Metrics.Profile.Zone = statetest.IDAt(byte(i+1)), strings.TrimSuffix(word, state)
		n.Leaving, n.Gone, n.Lost = state == "leaving", state == "gone", state == "lost" || state == "dead" || state == "gone"
		if n.Metrics.Usage.Full = state == "full"; state == "dead" {
			n.LostFor = repairTime
		}
		nodes = append(nodes, n)
	}
	return nodes
}

func TestIdeal(t *testing.T) {
	for _, c := range []struct {
		nodes   string
		members int
		want    []byte
	}{
		{"up up up up", 0, []byte{1, 2, 3}},
		{"up", 0, []byte{1}},
		{"A A B B C", 0, []byte{1, 3, 5}},
		{"A A B B", 0, []byte{1, 3, 2}},
		{"leaving gone up up up", 3, []byte{3, 4, 5}},
		{"up lost up up", 3, []byte{1, 2, 3}},
		{"up lost up up", 1, []byte{1, 3, 4}},
		{"up dead up up", 3, []byte{1, 3, 4}},
		{"up dead up", 3, []byte{1, 3, 2}},
		{"A Bdead C A", 3, []byte{1, 3, 4}},
	} {
		var got []byte
		for _, n := range plan.IdealMembers(slices.Values(nodesOf(c.nodes)), state.Arc{Members: statetest.NewVoters(c.members)}, 3, repairTime) {
			got = append(got, n.Peer.ID[0])
		}
		if !slices.Equal(got, c.want) {
			t.Errorf("%q with %d members: got %v, want %v", c.nodes, c.members, got, c.want)
		}
	}
}

func TestSplitPointIsTheMiddleLiveNode(t *testing.T) {
	for words, want := range map[string]byte{"up up up up up up up": 3, "lost leaving lost up lost up up": 4, "lost lost lost lost lost up": 0} {
		if got, found := plan.SplitPoint(slices.Values(nodesOf(words)), statetest.NewSpan(0, 6)); got != statetest.IDAt(want) || found != (want != 0) {
			t.Errorf("%q: got %s, want %d", words, got.Short(), want)
		}
	}
}

func TestPlanReachesTheIdealAndKeepsAMajority(t *testing.T) {
	condition := rapid.SampledFrom([]string{"up", "up", "up", "A", "A", "B", "full", "leaving", "lost", "dead", "gone"})
	rapid.Check(t, func(t *rapid.T) {
		nodes := nodesOf(strings.Join(rapid.SliceOfN(condition, 1, 8).Draw(t, "nodes"), " "))
		count := rapid.IntRange(1, 5).Draw(t, "replicas")
		m := state.Machine{Arc: state.Arc{Group: 1, Previous: 1, NextNumber: 9}}
		m.Arc.Members = rapid.Permutation(statetest.NewVoters(len(nodes))).Draw(t, "members")[:rapid.IntRange(1, len(nodes)).Draw(t, "members")]
		for i := range m.Arc.Members[1:] {
			m.Arc.Members[i+1].Learner = rapid.IntRange(0, 3).Draw(t, "learner") == 3
		}
		s := plan.Situation{Self: m.Arc.Members[0].Number, Name: ring.ID.Short}
		majority := func() bool {
			s.Arc, s.Ideal, s.Reachable = m.Arc, plan.IdealMembers(slices.Values(nodes), m.Arc, count, repairTime), map[uint64]bool{}
			for _, existing := range m.Arc.Members {
				s.Reachable[existing.Number] = !nodes[existing.Peer.ID[0]-1].Lost
			}
			s.CaughtUp = s.Reachable
			return s.Reachable[s.Self] && s.MajorityWithout(0)
		}
		if !majority() {
			return
		}
		next := plan.NextStep(s)
		for steps := 0; next.Change != nil || next.TransferTo != 0; steps++ {
			voters := len(m.Arc.Voters())
			if next.Change == nil {
				s.Self = next.TransferTo
			} else if !m.ApplyArcChange(*next.Change) {
				t.Fatalf("%+v does not fit %+v", next.Change, m.Arc)
			}
			if !majority() || !slices.ContainsFunc(m.Arc.Voters(), func(v state.Member) bool { return v.Number == s.Self }) ||
				len(m.Arc.Voters()) < min(voters, len(s.Ideal)) || steps > 30 {
				t.Fatalf("step %d, %q, leaves %+v, led by %d", steps, next.Problem, m.Arc.Members, s.Self)
			}
			next = plan.NextStep(s)
		}
		if len(s.Ideal) == 0 || slices.ContainsFunc(s.Ideal, func(n ring.Member) bool { return n.Lost }) {
			return // it may have to wait
		}
		leader, _ := m.Arc.Member(s.Self)
		preferred := s.Ideal[max(0, slices.IndexFunc(s.Ideal, func(n ring.Member) bool { return !n.Metrics.Usage.Full }))]
		if next.Problem != "" || leader.Peer != preferred.Peer || len(m.Arc.Voters()) != len(s.Ideal) ||
			slices.ContainsFunc(m.Arc.Members, func(existing state.Member) bool { return !s.Wanted(existing) }) {
			t.Fatalf("it comes to rest at %+v, led by %d, with the problem %q", m.Arc.Members, s.Self, next.Problem)
		}
	})
}

func TestWhenAnArcIsHandedOver(t *testing.T) {
	for name, c := range map[string]struct {
		change func(*plan.Situation)
		want   bool
	}{
		"its end node is gone":          {func(*plan.Situation) {}, true},
		"its end node is there":         {func(s *plan.Situation) { s.Orphaned = false }, false},
		"it froze, and that node is up": {func(s *plan.Situation) { s.Orphaned, s.Arc.Frozen, s.SplitAt = false, true, new(statetest.IDAt(5)) }, true},
		"it is the only arc":            {func(s *plan.Situation) { s.Arc.Previous = s.Arc.Group }, false},
		"it is receiving another":       {func(s *plan.Situation) { s.Arc.Incoming = &state.IncomingHandover{} }, false},
		"it has a member to add":        {func(s *plan.Situation) { s.Ideal = nodesOf("up up") }, false},
		"it has to split":               {func(s *plan.Situation) { s.SplitAt = new(statetest.IDAt(5)) }, false},
	} {
		s := plan.Situation{Arc: state.Arc{Group: 1, Previous: 2, Members: statetest.NewVoters(1)}, Self: 1, Ideal: nodesOf("up"), Orphaned: true, Name: ring.ID.Short}
		if c.change(&s); plan.NextStep(s).HandOver != c.want {
			t.Errorf("%s: got %+v", name, plan.NextStep(s))
		}
	}
}
