package placer_test

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/michord/michord/internal/formats/nodespec"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/sim"
	"github.com/michord/michord/internal/sim/simtest"
	"github.com/michord/michord/internal/tasks"
	"github.com/michord/michord/metrics"
	"github.com/michord/michord/node"
)

// inLine puts the hosts 10 ms apart, in the order of their indexes.
func inLine(a, b int) time.Duration { return time.Duration(max(a-b, b-a)) * 10 * time.Millisecond }

func TestPreferSuccessorIsPlainChord(t *testing.T) {
	zoned := configured(func(i int, cfg *node.Config) { cfg.Zone = fmt.Sprint("z", i%2) })
	run(t, 8, zoned, func(r simRing) {
		for i := range 24 {
			p := r.Put(r.Host(i%8), r.newKey(), small, michord.PutOptions{Prefer: michord.PreferSuccessor})
			want := simtest.Names(r.Successors(p.Key))[:3]
			if !slices.Equal(p.Holders, want) || p.Successor != want[0] || !strings.HasSuffix(p.Reasons[0], "of the ring after the key") {
				r.T.Errorf("%q is on %v because %q, want %v", p.Key, p.Holders, p.Reasons, want)
			}
		}
	})
}

func TestPreferAutoKeepsATinyBodyInline(t *testing.T) {
	run(t, 4, configured(func(_ int, cfg *node.Config) { cfg.Zone = "eu" }), func(r simRing) {
		var bodies int64
		for _, c := range []struct {
			size    int
			opts    michord.PutOptions
			holders int
		}{
			{0, michord.PutOptions{}, 0},
			{4096, michord.PutOptions{}, 0},
			{4096, michord.PutOptions{Prefer: michord.PreferAuto, Size: 4096}, 0},
			{4097, michord.PutOptions{}, 3},
			{1, michord.PutOptions{Where: "zone=eu"}, 3},
			{0, michord.PutOptions{Prefer: michord.PreferActivity}, 3},
		} {
			p := r.Put(r.Host(0), r.newKey(), small[:c.size], c.opts)
			if p.Inline != (c.holders == 0) || len(p.Holders) != c.holders || len(p.Reasons) != c.holders {
				r.T.Errorf("%d bytes with %+v: inline is %v, on %v because %q", c.size, c.opts, p.Inline, p.Holders, p.Reasons)
			}
			bodies += int64(c.holders)
			r.wantBodies(bodies)
			r.Want(r.Host(1), p.Key, small[:c.size])
		}
	})
}

// popular makes n1 the node that is nearest to its readers.
func (r simRing) popular() {
	r.serve(1, 0, small, 40)
	r.serve(7, 0, small, 40)
	r.spread()
}

// wantPopular makes some puts through n4. It checks that each goes to n1, for
// its readers, unless it says that it was drawn, and counts those that were.
func (r simRing) wantPopular(prefer michord.Preference, puts int) (drawn map[string]int, draws int) {
	r.T.Helper()
	drawn = map[string]int{}
	for range puts {
		p := r.Put(r.Host(4), r.keyAwayFrom("n1"), small, michord.PutOptions{Prefer: prefer, Copies: 1})
		if strings.HasSuffix(p.Reasons[0], "(drawn at random, to explore)") {
			drawn[p.Holders[0]]++
			draws++
		} else if p.Holders[0] != "n1" || p.Reasons[0] != "12 ms from its readers" && p.Reasons[0] != "10 ms from its readers" {
			r.T.Fatalf("%s picked %v because %q", prefer, p.Holders, p.Reasons)
		}
	}
	if draws == puts {
		r.T.Fatalf("%s drew all of %d holders at random", prefer, puts)
	}
	return drawn, draws
}

func TestPreferActivity(t *testing.T) {
	run(t, 8, sim.Options{RTT: inLine}, func(r simRing) {
		r.popular()
		// 60 draws are expected, with a standard deviation of 7.
		if drawn, draws := r.wantPopular(michord.PreferActivity, 300); draws < 25 || draws > 100 || len(drawn) < 4 {
			r.T.Errorf("%d of 300 holders were drawn at random: %v", draws, drawn)
		}
	})
}

func TestPreferAutoAvoidsAnOverloadedNode(t *testing.T) {
	slow := func(_ int, cfg *node.Config) { cfg.Bandwidth = 500_000 }
	run(t, 8, sim.Options{RTT: inLine, Configure: slow}, func(r simRing) {
		r.popular()
		r.wantPlaced(4, michord.PreferAuto, "n0 from the ring's readers") // n0 has made every read

		r.serve(0, 1, noise(64<<10), 40)
		r.spread()
		for range 10 {
			if p := r.Put(r.Host(4), r.newKey(), small, michord.PutOptions{}); slices.Contains(p.Holders, "n0") {
				r.T.Fatalf("auto picked %v because %q", p.Holders, p.Reasons)
			}
		}
		p := r.Put(r.Host(4), r.newKey(), small, michord.PutOptions{Copies: 8})
		if p.Holders[7] != "n0" || !strings.Contains(p.Reasons[7], "overloaded") {
			r.T.Errorf("with no other node left, auto picked %v because %q", p.Holders, p.Reasons)
		}
		if p := r.Put(r.Host(4), r.newKey(), small, michord.PutOptions{Prefer: michord.PreferReaders, Copies: 2}); !slices.Contains(p.Holders, "n0") {
			r.T.Errorf("readers, which ignores load, picked %v because %q", p.Holders, p.Reasons)
		}
	})
}

func TestPreferLoad(t *testing.T) {
	// n7 serves the most, but that is little for its bandwidth.
	fast := configured(func(i int, cfg *node.Config) {
		if i == 7 {
			cfg.Bandwidth = 1000 * nodespec.DefaultBandwidth
		}
	})
	run(t, 8, fast, func(r simRing) {
		for holder, times := range []int{10, 10, 10, 10, 10, 10, 0, 20} {
			r.serve(holder, (holder+1)%8, small, times)
		}
		r.spread()
		for range 10 {
			p := r.Put(r.Host(0), r.keyAwayFrom("n6", "n7"), small, michord.PutOptions{Prefer: michord.PreferLoad, Copies: 2})
			r.wantHolders(p, "n6", "n7")
			if want := []string{"served 0 B in the last minute", "served 160 KiB in the last minute"}; !slices.Equal(slices.Sorted(slices.Values(p.Reasons)), want) {
				r.T.Fatalf("the reasons are %q, want %q", p.Reasons, want)
			}
		}

		// Once all are idle, a publisher goes to those that it has chosen least.
		time.Sleep(metrics.Window)
		holders := map[string]bool{}
		for range 8 {
			holders[r.Put(r.Host(0), r.newKey(), small, michord.PutOptions{Prefer: michord.PreferLoad, Copies: 1}).Holders[0]] = true
		}
		if len(holders) != 8 {
			r.T.Errorf("8 bodies went to %v", holders)
		}
	})
}

func TestPublishersChoosingLoadAtOnceDoNotHerd(t *testing.T) {
	for name, reads := range map[string][]int{
		"all idle":               {0, 0, 0, 0, 0, 0, 0, 0},
		"one idle, the rest not": {0, 20, 21, 22, 20, 21, 22, 21},
	} {
		t.Run(name, func(t *testing.T) {
			run(t, 8, sim.Options{}, func(r simRing) {
				tasks.Map(r.Hosts(), 8, func(h *sim.Host) error {
					key := "read-" + h.Config.Name
					r.Put(h, key, small, michord.PutOptions{Prefer: michord.PreferSelf, Copies: 1})
					for range reads[h.Index] {
						r.Want(r.Host((h.Index+1)%8), key, small)
					}
					return nil
				})
				r.spread()
				keys := make([]int, 96)
				for i := range keys {
					keys[i] = i
				}
				counts := map[string]int{}
				for _, holder := range tasks.Map(keys, len(keys), func(i int) string {
					return r.Put(r.Host(i%8), fmt.Sprint(i), small, michord.PutOptions{Prefer: michord.PreferLoad, Copies: 1}).Holders[0]
				}) {
					counts[holder]++
				}
				for holder, n := range counts {
					if n > 64 || reads[r.Named(holder).Index] > 20 {
						r.T.Fatalf("the bodies went to %v", counts)
					}
				}
			})
		})
	}
}

func TestPreferNearAndSelf(t *testing.T) {
	run(t, 8, sim.Options{RTT: inLine}, func(r simRing) {
		r.wantPlaced(0, michord.PreferNear, "n1 10 ms from the publisher", "n2 20 ms from the publisher")
		r.wantPlaced(7, michord.PreferNear, "n6 10 ms from the publisher", "n5 20 ms from the publisher")
		r.wantPlaced(7, michord.PreferSelf, "n7 took the put", "n6 10 ms from the publisher")
	})
}

func TestPreferNearAPlace(t *testing.T) {
	places := map[int]*michord.Location{1: {Lat: 48.857, Lon: 2.352}, 2: {Lat: 51.507, Lon: -0.128}, 3: {Lon: 179.5}, 4: {Lon: -170}}
	run(t, 8, configured(func(i int, cfg *node.Config) { cfg.Location = places[i] }), func(r simRing) {
		r.wantPlaced(0, "near:51.507,-0.128", "n2 0 km from 51.507,-0.128", "n1 343 km from 51.507,-0.128")
		r.wantPlaced(0, "near:0,-179.5", "n3 111 km from 0,-179.5", "n4 1056 km from 0,-179.5")
		if p := r.Put(r.Host(0), "five", small, michord.PutOptions{Prefer: "near:0,0", Copies: 5}); p.Reasons[4] != "has no location" {
			r.T.Errorf("the reasons are %q", p.Reasons)
		}
		_, err := r.tryPut(1, "none", small, michord.PutOptions{Prefer: "near:0,0", Where: "name=n0"})
		r.WantKind(err, michord.ErrNoMatch)
	})
}

func TestPreferUptime(t *testing.T) {
	run(t, 4, sim.Options{}, func(r simRing) {
		// n2 is never down, and n3 is down for the shortest time.
		for i, down := range map[int]time.Duration{0: 20 * time.Second, 1: 20 * time.Second, 3: 5 * time.Second} {
			r.Must(r.Host(i).Stop())
			time.Sleep(down)
			r.Must(r.Host(i).Start(r.Soon()))
			r.Settle()
		}
		r.spread()
		p := r.Put(r.Host(0), r.keyAwayFrom("n2"), small, michord.PutOptions{Prefer: michord.PreferUptime, Copies: 2})
		if !slices.Equal(p.Holders, []string{"n2", "n3"}) || !strings.HasPrefix(p.Reasons[0], "has an uptime of") {
			r.T.Errorf("uptime picked %v because %q", p.Holders, p.Reasons)
		}
	})
}

func TestPreferSpace(t *testing.T) {
	sized := func(i int, cfg *node.Config) { cfg.Capacity = int64(10+i) << 20 }
	// The puts take no time, so that no report arrives between them.
	run(t, 8, sim.Options{RTT: func(int, int) time.Duration { return 0 }, Configure: sized}, func(r simRing) {
		time.Sleep(time.Microsecond) // out of step with the nodes' timers
		r.wantPlaced(0, michord.PreferSpace, "n7 has 17 MiB free", "n6 has 16 MiB free")
		// The publisher counts what it has sent, before any report shows it.
		r.wantHolders(r.Put(r.Host(0), "large", large, michord.PutOptions{Prefer: michord.PreferSpace, Copies: 1}), "n7")
		r.wantPlaced(0, michord.PreferSpace, "n6 has 16 MiB free", "n5 has 15 MiB free")
	})
}

func TestPreferAnOperatorsMetric(t *testing.T) {
	priced := configured(func(i int, cfg *node.Config) {
		if i > 0 {
			cfg.Metrics = map[string]float64{"price": float64(i)}
		}
	})
	run(t, 8, priced, func(r simRing) {
		r.wantPlaced(0, "min:price", "n1 has price 1", "n2 has price 2")
		r.wantPlaced(0, "max:price", "n7 has price 7", "n6 has price 6")
		r.Must(r.Host(4).Node().SetMetric("price", -0.5))
		r.spread()
		r.wantPlaced(0, "min:price", "n4 has price -0.5")
		_, err := r.tryPut(0, "key", small, michord.PutOptions{Prefer: "min:prize"})
		r.WantKind(err, michord.ErrNoMatch)
	})
}

func TestPreferABlend(t *testing.T) {
	// n1 is nearest to n0, and n7 cheapest. n3 is nearly both.
	prices := []float64{10, 10, 10, 2, 10, 10, 10, 1}
	priced := func(i int, cfg *node.Config) { cfg.Metrics = map[string]float64{"price": prices[i]} }
	run(t, 8, sim.Options{RTT: inLine, Configure: priced}, func(r simRing) {
		r.wantPlaced(0, "near,min:price", "n3 30 ms from the publisher, has price 2")
		r.wantPlaced(0, "near=10,min:price=1", "n1 10 ms from the publisher, has price 10")
		r.wantPlaced(0, "near=1,min:price=10", "n7 70 ms from the publisher, has price 1")
	})
}

func TestPreferAScorer(t *testing.T) {
	scored := func(i int, cfg *node.Config) {
		cfg.Tags = map[string]string{"disk": []string{"ssd", "tape"}[i%2]}
		if i == 0 {
			cfg.Scorers = map[string]michord.Scorer{"far": func(c michord.Candidate) float64 {
				if c.Tags["disk"] != "ssd" {
					return math.NaN()
				}
				return c.RTT.Seconds()
			}}
		}
	}
	run(t, 8, sim.Options{RTT: inLine, Configure: scored}, func(r simRing) {
		r.wantPlaced(0, "func:far", "n6 scores 0.06 by far", "n4 scores 0.04 by far")
		_, err := r.tryPut(1, "key", small, michord.PutOptions{Prefer: "func:far"})
		r.WantKind(err, michord.ErrInvalid)
	})
}
