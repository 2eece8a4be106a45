package ring

import (
	"fmt"
	"math"
	"slices"
	"testing"
	"time"
)

func TestRingOf200(t *testing.T) {
	if testing.Short() {
		t.Skip("so many nodes are slow under the race detector")
	}
	const count = 200
	inWorld(t, func(t *testing.T, w *world) {
		began := time.Now()
		hosts := w.newRing(count)
		t.Logf("the ring closed %v after all its nodes began to join", time.Since(began))
		w.waitForFingers(hosts, time.Minute)

		hops := w.checkLookups(hosts, 20)
		var mean float64
		for _, n := range hops {
			mean += float64(n) / float64(len(hops))
		}
		half := math.Log2(count) / 2
		t.Logf("%d lookups took %.2f hops on average and %d at most; half of log2 N is %.2f", len(hops), mean, slices.Max(hops), half)
		if math.Abs(mean-half) > 0.5 || float64(slices.Max(hops)) > 3*half {
			t.Error("that is not about half of log2 N")
		}

		const served = 1 << 20
		for _, h := range hosts {
			h.served.Store(served)
		}
		took := w.within(freshFor, func() error {
			for _, h := range hosts {
				for _, m := range h.Window() {
					if m.Metrics.Served != served {
						return fmt.Errorf("%s has not heard of the load on %s", h.name, m.Name)
					}
				}
			}
			return nil
		})
		t.Logf("a change in each node's load had reached all that finger it after %v", took)
	})
}

func TestTinyRings(t *testing.T) {
	for _, count := range []int{1, 2, 3, successorCount, successorCount + 1, successorCount + 2} {
		t.Run(fmt.Sprint(count), func(t *testing.T) {
			inWorld(t, func(t *testing.T, w *world) {
				hosts := w.newRing(count)
				w.waitForFingers(hosts, time.Minute)
				w.checkLookups(hosts, 10)
				for i, h := range hosts {
					peers, _, err := hosts[0].Successors(t.Context(), h.id, 3)
					w.must(err)
					if len(peers) != min(count, 3) {
						t.Errorf("got %d of 3 successors", len(peers))
					}
					for j, peer := range peers {
						if want := hosts[(i+j)%count]; peer != want.Peer() {
							t.Errorf("successor %d from %s is %v, want %s", j, h.name, peer, want.name)
						}
					}
				}
			})
		})
	}
}

func TestLookupGoesAroundADeadFinger(t *testing.T) {
	inWorld(t, func(t *testing.T, w *world) {
		hosts := w.newRing(24)
		w.waitForFingers(hosts, time.Minute)
		dead := slices.Index(hosts, successorAmong(hosts, addPower(hosts[0].id, idBits-1)))
		hosts[dead].kill()
		want := hosts[dead+2]
		if found, err := hosts[0].Lookup(t.Context(), want.id); err != nil || found.Successors[0].ID != want.id {
			t.Errorf("got %v and %v, want %s", found.Successors, err, want.name)
		}
	})
}

func TestRouteTableSmallerThanTheRing(t *testing.T) {
	inWorld(t, func(t *testing.T, w *world) {
		w.maxRoutes = 30
		hosts := w.newRing(48)
		check := func() {
			t.Helper()
			w.waitForFingers(hosts, time.Minute)
			for _, h := range hosts {
				// A table is pruned once a round, and may learn a route in between.
				w.within(10*period, func() error {
					live := 0
					for m := range h.Clockwise(ID{}) {
						if !m.Lost {
							live++
						}
					}
					if live > w.maxRoutes || h.Complete() {
						return fmt.Errorf("%s has %d live routes, and Complete is %v", h.name, live, h.Complete())
					}
					return nil
				})
			}
			w.checkLookups(hosts, 5)
			for _, h := range hosts {
				if peers, _, err := hosts[0].Successors(t.Context(), h.id, 1); err != nil || peers[0].ID != h.id {
					t.Errorf("the successor of %s's own identifier is %v: %v", h.name, peers, err)
				}
				if m, err := hosts[0].Find(t.Context(), h.id[:6]); err != nil || m.Name != h.name {
					t.Errorf("the search for %s found %q: %v", h.name, m.Name, err)
				}
			}
		}
		check()

		// Pruning must spare the nodes that keep sending heartbeats, or they come and go for ever.
		changes := func() (sum uint64) {
			for _, h := range hosts {
				sum += h.Epoch()
			}
			return sum
		}
		w.within(time.Minute, func() error {
			before := changes()
			if time.Sleep(freshFor); changes() != before {
				return fmt.Errorf("the tables of a quiet ring changed %d times in %v", changes()-before, freshFor)
			}
			return nil
		})

		for _, h := range hosts[10:13] {
			h.kill()
		}
		joiner := w.newHost()
		w.must(joiner.start(hosts[30]))
		hosts = inOrder(slices.Concat(hosts[:10], hosts[13:], []*host{joiner}))
		w.waitClosed(hosts, time.Minute)
		check()
	})
}
