package topology

import (
	"errors"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/michord/michord"
)

func TestMeanLeavesOutEstimates(t *testing.T) {
	if got := mustRead(t, "a,b,10\nb,c,20\n").MeanRTT(); got != 15*time.Millisecond {
		t.Errorf("the mean is %v", got)
	}
}

func TestAFileGivesNoPlaces(t *testing.T) {
	m := mustRead(t, "a,b,10\n")
	if at, ok := m.Location(0); ok || m.Zone(0) != "" {
		t.Errorf("node 0 is at %v in zone %q", at, m.Zone(0))
	}
}

func TestSample(t *testing.T) {
	whole := World(30, 1)
	index := map[nodeInfo]int{}
	for i, node := range whole.nodes {
		index[node] = i
	}
	rapid.Check(t, func(t *rapid.T) {
		n, seed := rapid.IntRange(1, whole.Len()).Draw(t, "nodes"), rapid.Uint64().Draw(t, "seed")
		sample, err := whole.Sample(n, seed)
		all, errAll := whole.Sample(whole.Len(), seed)
		if err != nil || errAll != nil || sample.Len() != n {
			t.Fatal(err, errAll)
		}
		for i, from := range sample.nodes {
			if from != all.nodes[i] {
				t.Fatalf("node %d is %v, but %v in a larger sample", i, from, all.nodes[i])
			}
			for j, to := range sample.nodes {
				if got := sample.RTT(i, j); got != whole.RTT(index[from], index[to]) || (got == 0) != (i == j) {
					t.Fatalf("%s to %s takes %v", from.name, to.name, got)
				}
			}
		}
	})
	for _, n := range []int{-1, 0, 31} {
		if _, err := whole.Sample(n, 1); !errors.Is(err, michord.ErrInvalid) {
			t.Errorf("a sample of %d gave %v", n, err)
		}
	}
}
