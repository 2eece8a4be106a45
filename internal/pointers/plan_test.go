package pointers

import (
	"slices"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/michord/michord/internal/ring"
)

const repairTime = time.Minute

// nodesOf reads one word for each node, from place 1 on. Capitals are its zone,
// and the rest its state.
func nodesOf(words string) (nodes []ring.Member) {
	for i, word := range strings.Fields(words) {
		var n ring.Member
		state := strings.TrimLeft(word, "ABC")
		n.Peer.ID, n.Metrics.Profile.Zone = at(byte(i+1)), strings.TrimSuffix(word, state)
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
		nodes  string
		seated int
		want   []byte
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
		for _, n := range ideal(slices.Values(nodesOf(c.nodes)), arc{Members: seats(c.seated)}, 3, repairTime) {
			got = append(got, n.Peer.ID[0])
		}
		if !slices.Equal(got, c.want) {
			t.Errorf("%q with %d seated: got %v, want %v", c.nodes, c.seated, got, c.want)
		}
	}
}

func TestSplitPointIsTheMiddleLiveNode(t *testing.T) {
	for words, want := range map[string]byte{"up up up up up up up": 3, "lost leaving lost up lost up up": 4, "lost lost lost lost lost up": 0} {
		if got, found := splitPoint(slices.Values(nodesOf(words)), span(0, 6)); got != at(want) || found != (want != 0) {
			t.Errorf("%q: got %s, want %d", words, got.Short(), want)
		}
	}
}

func TestPlanReachesTheIdealAndKeepsAMajority(t *testing.T) {
	state := rapid.SampledFrom([]string{"up", "up", "up", "A", "A", "B", "full", "leaving", "lost", "dead", "gone"})
	rapid.Check(t, func(t *rapid.T) {
		nodes := nodesOf(strings.Join(rapid.SliceOfN(state, 1, 8).Draw(t, "nodes"), " "))
		count := rapid.IntRange(1, 5).Draw(t, "replicas")
		m := machine{arc: arc{Group: 1, Before: 1, NextNumber: 9}}
		m.arc.Members = rapid.Permutation(seats(len(nodes))).Draw(t, "members")[:rapid.IntRange(1, len(nodes)).Draw(t, "seated")]
		for i := range m.arc.Members[1:] {
			m.arc.Members[i+1].Learner = rapid.IntRange(0, 3).Draw(t, "learner") == 3
		}
		s := situation{self: m.arc.Members[0].Number, name: ring.ID.Short}
		majority := func() bool {
			s.arc, s.ideal, s.reachable = m.arc, ideal(slices.Values(nodes), m.arc, count, repairTime), map[uint64]bool{}
			for _, seat := range m.arc.Members {
				s.reachable[seat.Number] = !nodes[seat.Peer.ID[0]-1].Lost
			}
			s.current = s.reachable
			return s.reachable[s.self] && s.majorityWithout(0)
		}
		if !majority() {
			return
		}
		next := plan(s)
		for steps := 0; next.reshape != nil || next.yieldTo != 0; steps++ {
			voters := len(m.arc.voters())
			if next.reshape == nil {
				s.self = next.yieldTo
			} else if !m.reshape(*next.reshape) {
				t.Fatalf("%+v does not fit %+v", next.reshape, m.arc)
			}
			if !majority() || !slices.ContainsFunc(m.arc.voters(), func(v member) bool { return v.Number == s.self }) ||
				len(m.arc.voters()) < min(voters, len(s.ideal)) || steps > 30 {
				t.Fatalf("step %d, %q, leaves %+v, led by %d", steps, next.problem, m.arc.Members, s.self)
			}
			next = plan(s)
		}
		if len(s.ideal) == 0 || slices.ContainsFunc(s.ideal, func(n ring.Member) bool { return n.Lost }) {
			return // it may have to wait
		}
		leader, _ := m.arc.member(s.self)
		preferred := s.ideal[max(0, slices.IndexFunc(s.ideal, func(n ring.Member) bool { return !n.Metrics.Usage.Full }))]
		if next.problem != "" || leader.Peer != preferred.Peer || len(m.arc.voters()) != len(s.ideal) ||
			slices.ContainsFunc(m.arc.Members, func(seat member) bool { return !s.wanted(seat) }) {
			t.Fatalf("it comes to rest at %+v, led by %d, with the problem %q", m.arc.Members, s.self, next.problem)
		}
	})
}

func TestWhenAnArcIsHandedOver(t *testing.T) {
	for name, c := range map[string]struct {
		change func(*situation)
		want   bool
	}{
		"its end node is gone":          {func(*situation) {}, true},
		"its end node is there":         {func(s *situation) { s.orphaned = false }, false},
		"it froze, and that node is up": {func(s *situation) { s.orphaned, s.arc.Frozen, s.splitAt = false, true, new(at(5)) }, true},
		"it is the only arc":            {func(s *situation) { s.arc.Before = s.arc.Group }, false},
		"it is receiving another":       {func(s *situation) { s.arc.Incoming = &incoming{} }, false},
		"it has a member to add":        {func(s *situation) { s.ideal = nodesOf("up up") }, false},
		"it has to split":               {func(s *situation) { s.splitAt = new(at(5)) }, false},
	} {
		s := situation{arc: arc{Group: 1, Before: 2, Members: seats(1)}, self: 1, ideal: nodesOf("up"), orphaned: true, name: ring.ID.Short}
		if c.change(&s); plan(s).handOver != c.want {
			t.Errorf("%s: got %+v", name, plan(s))
		}
	}
}
