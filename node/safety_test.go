package node

import (
	"testing"

	"github.com/michord/michord/placer"
	"github.com/michord/michord/pointers"
	"github.com/michord/michord/ring"
)

// The reports here are those that a node of level 1 sends, which have no Version.
func TestCountsOfLevelOneAreCheckedAgainstThePoll(t *testing.T) {
	const leader, holder = 0, 1
	for name, c := range map[string]struct {
		change func(reports []report) (answering []report)
		want   bool
	}{
		"a quiet ring":     {func(r []report) []report { return r }, true},
		"a silent holder":  {func(r []report) []report { return r[:holder] }, false},
		"a new run of one": {func(r []report) []report { r[holder].View.Self.Incarnation++; return r }, false},
		"damaged copies": {func(r []report) []report {
			r[holder].Copies = placer.Health{Problems: []string{"n1 has damaged copies of 1 object"}}
			return r
		}, false},
		"a quiet ring too large for a route table": {func(r []report) []report { r[leader].View.Routes = 0; return r }, true},
		"a silent holder in such a ring":           {func(r []report) []report { r[leader].View.Routes = 0; return r[:holder] }, false},
		"an arc that is being handed over":         {func(r []report) []report { r[leader].Replicas[0].Arc.Frozen = true; return r }, false},
		"half of the ring without a leader":        {func(r []report) []report { r[leader].Replicas[0].Arc.Span.End[0] = 128; return r }, false},
	} {
		all := make([]report, 2)
		var members []ring.Member
		for i := range all {
			all[i].View.Self.Peer.ID[8] = byte(i + 1)
			members = append(members, ring.Member{Node: all[i].View.Self})
		}
		all[leader].Replicas = []pointers.ReplicaStatus{{Leading: true}}
		all[leader].View.Routes = ring.RoutesDigest([]ring.View{all[0].View, all[1].View})
		reports := map[ring.ID]report{}
		for _, r := range c.change(all) {
			reports[r.View.Self.Peer.ID] = r
		}
		if why := new(Node).assessSafety(members, reports, nil, false).neededFor(members[leader].Peer.ID); (why == "") != c.want {
			t.Errorf("with %s, a node is needed for %q", name, why)
		}
	}
}
