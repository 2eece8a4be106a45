package topology

import (
	"math"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/michord/michord"
)

func TestWorldMeanIsNear150ms(t *testing.T) {
	for n, margin := range map[int]time.Duration{8: 35 * time.Millisecond, 50: 15 * time.Millisecond, 300: 10 * time.Millisecond} {
		for seed := range uint64(10) {
			m := World(n, seed)
			checkInvariants(t, m)
			if got := m.MeanRTT(); (got - 150*time.Millisecond).Abs() > margin {
				t.Errorf("World(%d, %d) has a mean of %v", n, seed, got)
			}
		}
	}
}

func TestWorldGrowsWithoutChanging(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		n, seed := rapid.IntRange(0, 80).Draw(t, "nodes"), rapid.Uint64().Draw(t, "seed")
		small, large := World(n, seed), World(n+5, seed)
		for i := range n {
			if small.nodes[i] != large.nodes[i] {
				t.Fatalf("node %d was %v, and became %v", i, small.nodes[i], large.nodes[i])
			}
			for j := range i {
				light := time.Duration(2 * greatCircleKm(small.nodes[i].location, small.nodes[j].location) / fibreKmPerMilli * float64(time.Millisecond))
				if rtt := small.RTT(i, j); rtt != large.RTT(j, i) || rtt < light {
					t.Fatalf("RTT(%d, %d) is %v and then %v, and light takes %v", i, j, rtt, large.RTT(j, i), light)
				}
			}
		}
	})
}

func TestWorldIsSpreadOut(t *testing.T) {
	cities := map[michord.Location]string{}
	for _, region := range continents {
		for _, c := range region.cities {
			cities[michord.Location{Lat: c.lat, Lon: c.lon}] = region.zone + "/" + c.name
		}
	}
	m, zones := World(50, 7), map[string]bool{}
	for i := range m.Len() {
		if at, ok := m.Location(i); !ok || cities[at] != m.Zone(i)+"/"+m.Name(i) {
			t.Errorf("%s/%s is at %v, which is not its city", m.Zone(i), m.Name(i), at)
		}
		if i < 8 {
			zones[m.Zone(i)] = true
		}
	}
	if len(zones) != 4 {
		t.Errorf("the first eight nodes are in %v", zones)
	}
	if render(World(8, 1)) == render(World(8, 2)) {
		t.Error("two seeds gave one world")
	}
}

func TestGreatCircle(t *testing.T) {
	london, newYork := michord.Location{Lat: 51.51, Lon: -0.13}, michord.Location{Lat: 40.71, Lon: -74.01}
	if km := greatCircleKm(london, newYork); math.Abs(km-5570) > 5 {
		t.Errorf("London is %.0f km from New York", km)
	}
}
