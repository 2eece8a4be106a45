package node_test

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/sim"
	"github.com/michord/michord/internal/sim/noise"
	"github.com/michord/michord/internal/sim/simtest"
	"github.com/michord/michord/node"
)

func TestEveryNodeReplacedInTurn(t *testing.T) {
	simtest.Run(t, 4, sim.Options{}, func(r simtest.Ring) {
		s := fill(r, simtest.Scaled(80, 16))
		for _, h := range r.Hosts() {
			r.Must(h.Crash())
			r.Add(1)
		}
		if status := r.Settle(); status.Arcs != 4 {
			r.T.Errorf("4 nodes have %d arcs", status.Arcs)
		}
		s.check(r)
		s.checkCopies(r, 3)
	})
}

func TestRepairWaitsForRepairAfter(t *testing.T) {
	simtest.Run(t, 5, sim.Options{}, func(r simtest.Ring) {
		before := r.Put(r.Any(), "k", make([]byte, held), michord.PutOptions{})
		r.Must(r.Named(before.Holders[0]).Crash())
		time.Sleep(simtest.RepairAfter)
		if p, s := r.Stat("k"), status(r); !slices.Equal(p.Holders, before.Holders) || s.Healthy {
			r.T.Errorf("within the time that it has to return, the holders became %v and healthy is %v", p.Holders, s.Healthy)
		}
		time.Sleep(10 * time.Second)
		if p := r.Stat("k"); slices.Contains(p.Holders, before.Holders[0]) || len(p.Holders) != 3 || p.Generation != before.Generation {
			r.T.Errorf("after %+v, repair left %+v", before, p)
		}
	})
}

func TestRevivedNodeServesNoOldValue(t *testing.T) {
	simtest.Run(t, 5, sim.Options{}, func(r simtest.Ring) {
		dead, next := r.Successors("k")[0], noise.Bytes(held, 2)
		r.Put(dead, "k", noise.Bytes(held, 1), michord.PutOptions{Prefer: michord.PreferSelf})
		r.Must(dead.Crash())
		r.Settle()
		r.Put(r.Any(), "k", next, michord.PutOptions{})
		r.Must(dead.Start(r.Soon()))
		for range 30 {
			for _, h := range r.Up() {
				r.Want(h, "k", next)
			}
		}
		r.Settle()
		wantHeld(r, 3)
	})
}

// inLineOptions puts host i at i steps along a line.
func inLineOptions(configure func(int, *node.Config)) sim.Options {
	return sim.Options{Configure: configure, RTT: func(a, b int) time.Duration { return time.Duration(1+10*max(a-b, b-a)) * time.Millisecond }}
}

func TestRepairKeepsThePreference(t *testing.T) {
	options := inLineOptions(func(i int, cfg *node.Config) {
		cfg.Metrics = map[string]float64{"price": float64(i)}
		cfg.Tags = map[string]string{"parity": fmt.Sprint(i % 2)}
	})
	simtest.Run(t, 8, options, func(r simtest.Ring) {
		cases := map[string]struct {
			via  int
			opts michord.PutOptions
			want []string
		}{
			"cheap": {5, michord.PutOptions{Prefer: "min:price", Copies: 2}, []string{"n0", "n2"}},
			"near":  {0, michord.PutOptions{Prefer: michord.PreferNear, Copies: 2}, []string{"n2", "n3"}},
			"odd":   {4, michord.PutOptions{Prefer: "min:price", Where: "parity=1", Copies: 2}, []string{"n3", "n5"}},
			// There is nobody else within the where, so the lost holder stays named.
			"all odd": {4, michord.PutOptions{Where: "parity=1", Copies: 4}, []string{"n1", "n3", "n5", "n7"}},
		}
		for key, c := range cases {
			if p := r.Put(r.Host(c.via), key, []byte(key), c.opts); !slices.Contains(p.Holders, "n1") {
				r.T.Fatalf("%q began on %v", key, p.Holders)
			}
		}
		r.Must(r.Host(1).Crash())
		r.Settle()
		for key, c := range cases {
			if got := slices.Sorted(slices.Values(r.Stat(key).Holders)); !slices.Equal(got, c.want) {
				r.T.Errorf("%q was repaired onto %v, want %v", key, got, c.want)
			}
		}
	})
}

func TestRepairWithoutThePublisher(t *testing.T) {
	simtest.Run(t, 9, inLineOptions(func(_ int, cfg *node.Config) { cfg.Replicas = 5 }), func(r simtest.Ring) {
		body := noise.Bytes(large, 0)
		p := r.Put(r.Host(0), "k", body, michord.PutOptions{Prefer: michord.PreferNear, Copies: 2})
		r.Must(r.Host(0).Crash())
		r.Must(r.Named(p.Holders[0]).Crash())
		r.Settle()
		// The holder that is left stands in for the publisher, which it was near.
		if got := r.Stat("k").Holders; !slices.Equal(got, []string{"n2", "n3"}) {
			r.T.Errorf("the copies of %v went to %v", p.Holders, got)
		}
		r.Must(r.Host(2).Stop())
		r.Want(r.Any(), "k", body)
	})
}

func TestRepairSpreadsOverZones(t *testing.T) {
	simtest.Run(t, 9, zoned(3), func(r simtest.Ring) {
		s := fill(r, simtest.Scaled(40, 24))
		r.Must(r.Host(4).Crash())
		r.Settle()
		s.checkCopies(r, 3)
		for key := range s {
			zones := map[string]bool{}
			p := r.Stat(key)
			for _, h := range hostsNamed(r, p.Holders) {
				zones[h.Config.Zone] = true
			}
			if len(zones) != len(p.Holders) {
				r.T.Errorf("%q is on %v, in %d zones", key, p.Holders, len(zones))
			}
		}
	})
}

func TestCopiesAreAddedWhenNodesAppear(t *testing.T) {
	options := sim.Options{Configure: func(i int, cfg *node.Config) { cfg.Zone = fmt.Sprint("z", i/3) }}
	simtest.Run(t, 1, options, func(r simtest.Ring) {
		s := fill(r, 16)
		s["huge"] = noise.Bytes(huge, 0)
		r.Put(r.Any(), "huge", s["huge"], michord.PutOptions{})
		if got := r.Settle().Warnings; !slices.ContainsFunc(got, func(w string) bool { return strings.Contains(w, "9 objects") }) {
			r.T.Errorf("the warnings are %q", got)
		}
		r.Add(2)
		s.checkCopies(r, 3)
		r.Add(1)
		for key := range s {
			if p := r.Stat(key); !p.Inline && !slices.Contains(p.Holders, "n3") {
				r.T.Errorf("%q stays on %v, all in one zone", key, p.Holders)
			}
		}
		// Moving copies comes to rest.
		before := r.Stat("key-1")
		time.Sleep(simtest.Scaled(5*time.Minute, time.Minute))
		if after := r.Stat("key-1"); after.Ref != before.Ref {
			r.T.Errorf("copies went on moving, from %v to %v", before.Holders, after.Holders)
		}
		s.check(r)
		wantHeld(r, 3*9)
	})
}

func TestExpiryIsKeptThroughRestartMoveAndRepair(t *testing.T) {
	simtest.Run(t, 4, sim.Options{}, func(r simtest.Ring) {
		p := r.Put(r.Any(), "k", make([]byte, held), michord.PutOptions{TTL: 3 * time.Minute})
		for _, h := range r.Up() {
			r.Must(h.Crash())
			r.Must(h.Start(r.Soon()))
		}
		r.Add(2)
		leave(r, r.Successors("k")[0])
		r.Must(r.Named(r.Stat("k").Holders[0]).Crash())
		r.Settle()
		time.Sleep(time.Until(*p.Expires) - time.Second)
		if after := r.Stat("k"); !after.Expires.Equal(*p.Expires) || after.Generation != p.Generation {
			r.T.Errorf("%+v became %+v", p, after)
		}
		time.Sleep(time.Second)
		_, err := r.Any().Node().Stat(r.T.Context(), "k", michord.StatOptions{})
		r.WantKind(err, michord.ErrNotFound)
	})
}

// bodyFile is the one large body on a host.
func bodyFile(r simtest.Ring, h *sim.Host) string {
	r.T.Helper()
	files, err := filepath.Glob(filepath.Join(h.Config.DataDir, "bodies", "*", "*"))
	if err != nil || len(files) != 1 {
		r.T.Fatalf("%s has the files %q: %v", h.Config.Name, files, err)
	}
	return files[0]
}

func TestDamagedCopyIsReplaced(t *testing.T) {
	damages := map[string]func(path string, intact []byte) error{
		"a flipped bit": func(path string, intact []byte) error {
			bad := bytes.Clone(intact)
			bad[len(bad)/2] ^= 1
			return os.WriteFile(path, bad, 0o600)
		},
		"a cut file":     func(path string, intact []byte) error { return os.Truncate(path, int64(len(intact)-1)) },
		"a missing file": func(path string, _ []byte) error { return os.Remove(path) },
	}
	for name, damage := range damages {
		for finder, wait := range map[string]time.Duration{"a read": time.Second, "the scrub": 2 * time.Minute} {
			t.Run(name+" found by "+finder, func(t *testing.T) {
				simtest.Run(t, 3, sim.Options{}, func(r simtest.Ring) {
					body := noise.Bytes(large, 0)
					h := r.Named(r.Put(r.Any(), "k", body, michord.PutOptions{}).Holders[0])
					path := bodyFile(r, h)
					intact, err := os.ReadFile(path)
					r.Must(err)
					r.Must(damage(path, intact))
					if finder == "a read" {
						r.Want(h, "k", body)
					}
					time.Sleep(wait)
					if now, err := os.ReadFile(path); !bytes.Equal(now, intact) {
						r.T.Errorf("the copy was not replaced: %v", err)
					}
					r.Settle()
					wantHeld(r, 3)
				})
			})
		}
	}
}

func TestOnlyCopyDamagedIsNeverServedOrCalledAbsent(t *testing.T) {
	simtest.Run(t, 3, sim.Options{}, func(r simtest.Ring) {
		h := r.Named(r.Put(r.Any(), "k", noise.Bytes(large, 0), michord.PutOptions{Copies: 1}).Holders[0])
		r.Must(os.Truncate(bodyFile(r, h), large/2))
		_, err := simtest.Read(r.Any().Node().Get(r.T.Context(), "k", michord.GetOptions{}))
		r.WantKind(err, michord.ErrUnavailable)
		if s := status(r); s.Healthy || !strings.Contains(strings.Join(s.Problems, "\n"), "damaged") {
			r.T.Errorf("the problems are %q", s.Problems)
		}
		r.Must(h.Node().Delete(r.T.Context(), "k", michord.DeleteOptions{}))
		r.Settle()
	})
}

func TestRepairIsPacedAndReadsGoOn(t *testing.T) {
	const bandwidth, size = 200_000, 4_000_000
	simtest.Run(t, 2, sim.Options{Configure: func(_ int, cfg *node.Config) { cfg.Bandwidth = bandwidth }}, func(r simtest.Ring) {
		body := noise.Bytes(size, 0)
		r.Put(r.Any(), "k", body, michord.PutOptions{})
		newcomer, began := r.NewHost(), time.Now()
		r.Must(newcomer.Start(r.Soon()))
		time.Sleep(5 * time.Second)
		r.Want(newcomer, "k", body)
		if took := time.Since(began); took > 6*time.Second || len(r.Stat("k").Holders) != 2 {
			r.T.Errorf("a read during the repair ended at %v, with %v", took, r.Stat("k").Holders)
		}
		r.Settle()
		if took, least := time.Since(began), (size-1<<19)/(bandwidth/2)*time.Second; took < least || len(r.Stat("k").Holders) != 3 {
			r.T.Errorf("the repair took %v, want %v at least", took, least)
		}
	})
}

func TestFullDiskRefusesWritesAndServesReads(t *testing.T) {
	for _, count := range []int{1, 3} {
		simtest.Run(t, count, sim.Options{}, func(r simtest.Ring) {
			s := fill(r, 16)
			for _, h := range r.Up() {
				h.SetFree(1 << 20)
			}
			time.Sleep(time.Second)
			for _, size := range []int{1, held, large} {
				_, err := r.Any().Node().Put(r.T.Context(), "more", bytes.NewReader(make([]byte, size)), michord.PutOptions{})
				r.WantKind(err, michord.ErrNoRoom)
			}
			s.check(r)
			r.Must(r.Any().Node().Delete(r.T.Context(), "key-0", michord.DeleteOptions{}))
			for _, h := range r.Up() {
				h.SetFree(1 << 40)
			}
			time.Sleep(time.Second)
			r.Put(r.Any(), "more", make([]byte, large), michord.PutOptions{})
		})
	}
}

func TestRingGoesOnAroundOneDiskThatFailsEveryWrite(t *testing.T) {
	simtest.Run(t, 4, sim.Options{}, func(r simtest.Ring) {
		s := fill(r, 24)
		r.Host(1).SetFree(-1)
		time.Sleep(10 * time.Second)
		s.check(r)
		s = fill(r, 48)
		r.Host(1).SetFree(1 << 40)
		r.Settle()
		s.check(r)
	})
}

func TestSlowHolderIsHedgedAround(t *testing.T) {
	simtest.Run(t, 5, inLineOptions(nil), func(r simtest.Ring) {
		for _, size := range []int{held, large} {
			body := noise.Bytes(size, 0)
			p := r.Put(r.Host(0), "k", body, michord.PutOptions{Prefer: michord.PreferNear})
			r.Host(1).Pause()
			began := time.Now()
			got, err := simtest.Read(r.Host(0).Node().GetRef(r.T.Context(), p.Ref, michord.GetOptions{}))
			if took := time.Since(began); !bytes.Equal(got, body) || took > 200*time.Millisecond {
				r.T.Errorf("with the nearest holder silent, a read of %d bytes took %v: %v", size, took, err)
			}
			r.Host(1).Resume()
		}
	})
}

// huge is a size that is repaired in the background.
const huge = 17 << 20

// roomForPointers is too little free space for a body.
const roomForPointers = 200 << 20

// rank makes "min:rank" prefer these hosts, in this order.
func rank(r simtest.Ring, hosts ...*sim.Host) {
	r.T.Helper()
	for _, h := range r.Up() {
		r.Must(h.Node().SetMetric("rank", 100))
	}
	for i, h := range hosts {
		r.Must(h.Node().SetMetric("rank", float64(i)))
	}
	time.Sleep(10 * time.Second)
}

// breakFiles leaves a host advertising room and unable to write a large body, until
// the obstacle is removed.
func breakFiles(r simtest.Ring, h *sim.Host) (obstacle string) {
	r.T.Helper()
	obstacle = filepath.Join(h.Config.DataDir, "transit")
	r.Must(os.WriteFile(obstacle, nil, 0o600))
	return obstacle
}

func wantHolders(r simtest.Ring, key string, want ...string) {
	r.T.Helper()
	if got := slices.Sorted(slices.Values(r.Stat(key).Holders)); !slices.Equal(got, want) {
		r.T.Fatalf("%q is held by %v, want %v", key, got, want)
	}
}

func TestFirstNewCopyIsKeptWhileTheSecondIsMade(t *testing.T) {
	// Each copy takes 160 s, and one that no pointer names lasts 100 s at most.
	const size, bandwidth = 10 << 20, 128 << 10
	simtest.Run(t, 3, sim.Options{Configure: func(_ int, cfg *node.Config) { cfg.Bandwidth = bandwidth }}, func(r simtest.Ring) {
		setFree := func(bytes int64) {
			r.Host(1).SetFree(bytes)
			r.Host(2).SetFree(bytes)
			time.Sleep(10 * time.Second)
		}
		setFree(roomForPointers)
		r.Put(r.Host(0), "k", make([]byte, size), michord.PutOptions{})
		wantHolders(r, "k", "n0")
		time.Sleep(2 * time.Second)
		setFree(1 << 40)
		time.Sleep(7 * time.Minute)
		wantHolders(r, "k", "n0", "n1", "n2")
	})
}

func TestHugeObjectsThatCannotBeRepairedHoldUpNoOther(t *testing.T) {
	simtest.Run(t, 3, zoned(2), func(r simtest.Ring) {
		var keys []string // of one arc, in the order of a scan
		for i := 1000; len(keys) < 4; i++ {
			if key := fmt.Sprint(i); r.Successors(key)[0] == r.Host(0) {
				keys = append(keys, key)
			}
		}
		breakFiles(r, r.Host(2))
		r.Host(1).SetFree(roomForPointers)
		time.Sleep(10 * time.Second)
		for i, where := range []string{"zone=z0", "zone=z0", "", "zone=z0"} {
			r.Put(r.Host(0), keys[i], make([]byte, huge), michord.PutOptions{Where: where})
		}
		time.Sleep(5 * time.Second)
		r.Host(1).SetFree(1 << 40)
		time.Sleep(time.Minute)
		wantHolders(r, keys[2], "n0", "n1")
	})
}

func TestCopyThatAnOldDiskLacksIsMadeOnceASourceReturns(t *testing.T) {
	patient := sim.Options{Configure: func(_ int, cfg *node.Config) { cfg.Replicas, cfg.RepairAfter = 5, time.Hour }}
	simtest.Run(t, 5, patient, func(r simtest.Ring) {
		order := r.Successors("k")
		restored, source := order[3], order[4]
		backUp(r, restored)
		rank(r, restored, source)
		r.Put(order[0], "k", make([]byte, held), michord.PutOptions{Prefer: "min:rank", Copies: 2})
		r.Must(errors.Join(source.Stop(), restored.Stop(), restored.Restore(), restored.Start(r.Soon())))
		time.Sleep(time.Minute)
		r.Must(source.Start(r.Soon()))
		r.Settle()
		wantHeld(r, 2)
	})
}

func TestCopiesStayPutWhileTheOtherZoneFailsToTakeOne(t *testing.T) {
	options := sim.Options{Configure: func(i int, cfg *node.Config) { cfg.Zone = fmt.Sprint("z", min(i/3, 1)) }}
	simtest.Run(t, 4, options, func(r simtest.Ring) {
		obstacle := breakFiles(r, r.Host(3))
		rank(r, r.Host(0), r.Host(1))
		r.Put(r.Host(0), "k", make([]byte, large), michord.PutOptions{Prefer: "min:rank", Copies: 2})
		rank(r, r.Host(2))
		r.Must(errors.Join(r.Host(1).Stop(), r.Host(1).Start(r.Soon()))) // causes a scan
		time.Sleep(time.Minute)
		wantHolders(r, "k", "n0", "n1")
		r.Must(os.Remove(obstacle))
		r.Settle()
		wantHolders(r, "k", "n0", "n3")
	})
}

func TestCopyLeavesAHolderThatNoLongerMatchesItsWhere(t *testing.T) {
	simtest.Run(t, 4, zoned(2), func(r simtest.Ring) {
		body := noise.Bytes(held, 0)
		relabel := func(h *sim.Host, zone string) {
			h.Config.Zone = zone
			r.Must(errors.Join(h.Stop(), h.Start(r.Soon())))
			time.Sleep(10 * time.Second)
		}
		r.Put(r.Any(), "k", body, michord.PutOptions{Where: "zone=z0", Copies: 2})
		relabel(r.Host(0), "z1")
		wantHolders(r, "k", "n2")
		wantHeld(r, 1)

		// The last copy is kept, until a node that matches can take it.
		relabel(r.Host(2), "z1")
		if s := status(r); !strings.Contains(strings.Join(s.Problems, "\n"), "where") {
			r.T.Errorf("the problems are %q", s.Problems)
		}
		relabel(r.Host(1), "z0")
		r.Settle()
		wantHolders(r, "k", "n1")
		r.Want(r.Any(), "k", body)
	})
}

func TestCopyPastMendingIsNotRewrittenWithoutRest(t *testing.T) {
	const size, bandwidth, samples = 2 << 20, 128 << 10, 900 // each attempt takes about 30 s
	simtest.Run(t, 1, sim.Options{Configure: func(_ int, cfg *node.Config) { cfg.Bandwidth = bandwidth }}, func(r simtest.Ring) {
		h, writing := r.Any(), 0
		r.Put(h, "k", make([]byte, size), michord.PutOptions{Copies: 1})
		r.Must(os.Truncate(bodyFile(r, h), size))
		for range samples {
			time.Sleep(time.Second)
			drafts, err := os.ReadDir(filepath.Join(h.Config.DataDir, "transit"))
			r.Must(err)
			writing += len(drafts)
		}
		if writing == 0 || writing > samples/4 {
			r.T.Errorf("it was being mended for %d of %d seconds", writing, samples)
		}
	})
}
