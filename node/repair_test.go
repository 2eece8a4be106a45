package node_test

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/sim"
	"github.com/michord/michord/internal/simtest"
	"github.com/michord/michord/internal/storetest"
	"github.com/michord/michord/node"
)

func TestEveryNodeReplacedInTurn(t *testing.T) {
	simtest.Run(t, 4, sim.Options{}, func(r simtest.Ring) {
		s := fill(r, 80)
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
		dead, next := r.Successors("k")[0], storetest.Noise(held, 2)
		r.Put(dead, "k", storetest.Noise(held, 1), michord.PutOptions{Prefer: michord.PreferSelf})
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

// lined puts host i at i steps along a line.
func lined(configure func(int, *node.Config)) sim.Options {
	return sim.Options{Configure: configure, RTT: func(a, b int) time.Duration { return time.Duration(1+10*max(a-b, b-a)) * time.Millisecond }}
}

func TestRepairKeepsThePreference(t *testing.T) {
	options := lined(func(i int, cfg *node.Config) {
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
	simtest.Run(t, 9, lined(func(_ int, cfg *node.Config) { cfg.Replicas = 5 }), func(r simtest.Ring) {
		body := storetest.Noise(large, 0)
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
		s := fill(r, 40)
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
		s["huge"] = storetest.Noise(17<<20, 0) // repaired in the background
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
		time.Sleep(5 * time.Minute)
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
	damages := map[string]func(path string, sound []byte) error{
		"a flipped bit": func(path string, sound []byte) error {
			bad := bytes.Clone(sound)
			bad[len(bad)/2] ^= 1
			return os.WriteFile(path, bad, 0o600)
		},
		"a cut file":     func(path string, sound []byte) error { return os.Truncate(path, int64(len(sound)-1)) },
		"a missing file": func(path string, _ []byte) error { return os.Remove(path) },
	}
	for name, damage := range damages {
		for finder, wait := range map[string]time.Duration{"a read": time.Second, "the scrub": 2 * time.Minute} {
			t.Run(name+" found by "+finder, func(t *testing.T) {
				simtest.Run(t, 3, sim.Options{}, func(r simtest.Ring) {
					body := storetest.Noise(large, 0)
					h := r.Named(r.Put(r.Any(), "k", body, michord.PutOptions{}).Holders[0])
					path := bodyFile(r, h)
					sound, err := os.ReadFile(path)
					r.Must(err)
					r.Must(damage(path, sound))
					if finder == "a read" {
						r.Want(h, "k", body)
					}
					time.Sleep(wait)
					if now, err := os.ReadFile(path); !bytes.Equal(now, sound) {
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
		h := r.Named(r.Put(r.Any(), "k", storetest.Noise(large, 0), michord.PutOptions{Copies: 1}).Holders[0])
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
		body := storetest.Noise(size, 0)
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
	simtest.Run(t, 5, lined(nil), func(r simtest.Ring) {
		for _, size := range []int{held, large} {
			body := storetest.Noise(size, 0)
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
