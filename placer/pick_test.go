package placer

import (
	"fmt"
	"maps"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/michord/michord"
	"github.com/michord/michord/ring"
)

func TestPickerAgainstBruteForce(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		given := drawCandidates(t)
		for _, word := range []michord.Preference{"min:x", "successor", "load", "activity"} {
			left := slices.Clone(given)
			rank(left, preferring(word), testView)
			k := newPicker(slices.Clone(left), preferring(word), 3)
			var picked []pick
			inZone := map[string]int{}
			for range given {
				want := left[0]
				for _, c := range left {
					if inZone[c.zone()] < inZone[want.zone()] {
						want = c
					}
				}
				got, ok := k.next(pickedNodes(picked))
				i := slices.IndexFunc(left, func(c candidate) bool { return c.id() == got.id() })
				byLot := word == "load" || word == "activity"
				if !ok || i < 0 || inZone[got.zone()] != inZone[want.zone()] || !byLot && got.id() != want.id() {
					t.Fatalf("by %s, after %v: got %q, want %q", word, inZone, got.Node.Name, want.Node.Name)
				}
				picked, left = append(picked, got), slices.Delete(left, i, i+1)
				if got.zone() != "" && word != "successor" {
					inZone[got.zone()]++
				}
			}
			if c, ok := k.next(nil); ok {
				t.Fatalf("%s was picked twice", c.Node.Name)
			}
		}
	})
}

// withCosts returns ranked candidates named n0, n1 and so on.
func withCosts(costs ...float64) (ranked []candidate) {
	for i, cost := range costs {
		ranked = append(ranked, candidate{Node: member(fmt.Sprint("n", i), "").Node, Cost: cost})
	}
	return ranked
}

// countPicks counts the first picks of many publishers that hold copies in zones.
func countPicks(ranked []candidate, word michord.Preference, copies, publishers int, zones ...string) map[string]int {
	counts := map[string]int{}
	var holders []ring.Node
	for _, zone := range zones {
		holders = append(holders, member("holder", zone).Node)
	}
	for range publishers {
		c, _ := newPicker(ranked, preferring(word), copies).next(holders)
		counts[c.Node.Name]++
	}
	return counts
}

func TestActivityExploresOneTimeInFive(t *testing.T) {
	ranked := withCosts(1, 2, 3, 4, 5)
	ranked[4].Tier = 1
	counts := countPicks(ranked, "activity", 1, 20_000)
	// Each of the four is drawn 1,000 times, with a standard deviation of 31.
	for _, name := range []string{"n1", "n2", "n3"} {
		if n := counts[name]; n < 800 || n > 1200 || counts["n4"] > 0 {
			t.Fatalf("the picks are %v", counts)
		}
	}
}

func TestLoadDrawsFromAShortlist(t *testing.T) {
	for _, c := range []struct {
		name   string
		loads  []float64
		copies int
		want   int // of the best
	}{
		{"the copies and two more", []float64{1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12}, 3, 5},
		{"all that are equal", []float64{0.1, 0.1, 0.1, 0.1, 0.1, 0.1, 0.1}, 1, 7},
		{"none above the mean", []float64{0, 0, 0, 9, 9, 9, 9, 9}, 3, 3},
		{"one idle node among busy ones", []float64{0, 10, 10.1, 10.2, 10.3, 10.4}, 1, 3},
		{"never the busiest", []float64{0, 5, 6}, 3, 2},
		{"the better of two", []float64{0, 5}, 1, 1},
	} {
		counts := countPicks(withCosts(c.loads...), "load", c.copies, 300)
		if len(counts) != c.want || counts[fmt.Sprint("n", c.want)] > 0 {
			t.Errorf("%s: the picks are %v, want them among the best %d", c.name, counts, c.want)
		}
	}
}

func TestLoadHasAShortlistInABusyZone(t *testing.T) {
	ranked := withCosts(0, 0, 0, 0, 10, 11, 12)
	for i := range ranked {
		ranked[i].Node.Metrics.Profile.Zone = []string{"idle", "busy"}[i/4]
	}
	if got := slices.Sorted(maps.Keys(countPicks(ranked, "load", 2, 100, "idle"))); !slices.Equal(got, []string{"n4", "n5"}) {
		t.Errorf("the second copies went to %v", got)
	}
}

func TestFallbacksComeLastWhateverTheirZone(t *testing.T) {
	ranked := withCosts(2, 1)
	ranked[0].Node.Metrics.Profile.Zone, ranked[1].Fallback = "a", true
	for _, word := range []michord.Preference{"space", "load", "activity"} {
		if counts := countPicks(ranked, word, 2, 200, "a"); counts["n1"] > 0 {
			t.Errorf("by %s the picks are %v", word, counts)
		}
	}
}
