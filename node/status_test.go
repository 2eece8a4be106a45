package node_test

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/localring/testring"
	"github.com/michord/michord/internal/sim"
	"github.com/michord/michord/internal/sim/noise"
	"github.com/michord/michord/internal/sim/simtest"
	"github.com/michord/michord/node"
)

func statusFrom(r simtest.Ring, h *sim.Host) michord.Status {
	r.T.Helper()
	s, err := h.Node().Status(r.T.Context())
	r.Must(err)
	return s
}

func rowOf(s michord.Status, h *sim.Host) michord.NodeStatus {
	return s.Nodes[slices.IndexFunc(s.Nodes, func(n michord.NodeStatus) bool { return n.Name == h.Config.Name })]
}

func linesWith(lines []string, words ...string) []string {
	return slices.DeleteFunc(slices.Clone(lines), func(line string) bool {
		return slices.ContainsFunc(words, func(word string) bool { return !strings.Contains(line, word) })
	})
}

func wantAllSafe(r simtest.Ring) {
	r.T.Helper()
	for _, n := range r.Settle().Nodes {
		if !n.SafeToStop {
			r.T.Errorf("in a healthy ring, %s is needed for %s", n.Name, n.NeededFor)
		}
	}
}

// withTwoHolders runs a test on a ring of eight, given in order from the successor of "k".
// That key's two copies are on the nodes at 3 and 7, which share no arc.
func withTwoHolders(t *testing.T, test func(r simtest.Ring, order []*sim.Host)) {
	patient := sim.Options{Configure: func(_ int, cfg *node.Config) { cfg.RepairAfter = time.Hour }}
	simtest.Run(t, 8, patient, func(r simtest.Ring) {
		order := r.Successors("k")
		r.Must(order[3].Node().SetMetric("holds", 1))
		r.Must(order[7].Node().SetMetric("holds", 1))
		time.Sleep(15 * time.Second) // every node hears of them, and the first scrub is over
		r.Put(order[0], "k", noise.Bytes(large, 0), michord.PutOptions{Prefer: "max:holds", Copies: 2})
		wantAllSafe(r)
		test(r, order)
	})
}

// wantNeededThroughout asks for the status every tenth of a second, without waiting for
// the answers, each of which may take seconds.
func wantNeededThroughout(r simtest.Ring, asker, holder *sim.Host, d time.Duration) {
	const pause = 100 * time.Millisecond
	answers := make(chan error, d/pause)
	for i := range cap(answers) {
		go func() {
			s, err := asker.Node().Status(r.T.Context())
			if err == nil && rowOf(s, holder).SafeToStop {
				err = fmt.Errorf("after %v, the only holder left is safe to stop", time.Duration(i)*pause)
			}
			answers <- err
		}()
		time.Sleep(pause)
	}
	for range cap(answers) {
		if err := <-answers; err != nil {
			r.T.Error(err)
		}
	}
}

func TestTheLastHolderIsNeverSafeToStop(t *testing.T) {
	t.Run("the other is killed", func(t *testing.T) {
		withTwoHolders(t, func(r simtest.Ring, order []*sim.Host) {
			r.Must(order[3].Crash())
			wantNeededThroughout(r, order[6], order[7], 8*time.Second)
			s := statusFrom(r, order[6])
			if got := rowOf(s, order[7]).NeededFor; got != "the only copy of 1 object" || !rowOf(s, order[6]).SafeToStop {
				r.T.Errorf("once the counts are current, the holder is needed for %q, in %+v", got, s)
			}
			r.Must(order[3].Start(r.Soon()))
			wantAllSafe(r)
		})
	})
	t.Run("the leader that counts is killed too", func(t *testing.T) {
		withTwoHolders(t, func(r simtest.Ring, order []*sim.Host) {
			r.Must(order[7].Crash())
			time.Sleep(15 * time.Second)
			r.Must(order[0].Crash())
			wantNeededThroughout(r, order[5], order[3], 8*time.Second)
		})
	})
	t.Run("the other returns from an older backup", func(t *testing.T) {
		withTwoHolders(t, func(r simtest.Ring, order []*sim.Host) {
			r.Must(errors.Join(order[3].Stop(), order[3].Backup(), order[3].Start(r.Soon())))
			r.Must(order[3].Node().SetMetric("holds", 1))
			time.Sleep(15 * time.Second) // every node hears of it again
			r.Put(order[0], "k", noise.Bytes(large, 1), michord.PutOptions{Prefer: "max:holds", Copies: 2})
			r.Must(errors.Join(order[3].Stop(), order[3].Restore()))
			for _, h := range order {
				h.SetFree(roomForPointers) // so that none can make the copy again
			}
			time.Sleep(time.Second)
			r.Must(order[3].Start(r.Soon()))
			wantNeededThroughout(r, order[6], order[7], 4*time.Second)
			if got := rowOf(statusFrom(r, order[6]), order[7]).NeededFor; !strings.Contains(got, "the only copy of 1 object") {
				r.T.Errorf("once the holder has been audited, the other is needed for %q", got)
			}
		})
	})
	t.Run("the other's copy is damaged", func(t *testing.T) {
		withTwoHolders(t, func(r simtest.Ring, order []*sim.Host) {
			flipBit(r, order[3])
			order[3].SetFree(roomForPointers) // so that it cannot make its copy again
			time.Sleep(time.Second)
			r.Want(order[3], "k", noise.Bytes(large, 0))
			wantNeededThroughout(r, order[6], order[7], time.Second)
			if order[3].Node().Stats().DamagedBodies != 1 {
				r.T.Fatal("the copy was mended too soon")
			}
			order[3].SetFree(1 << 40)
			wantAllSafe(r)
		})
	})
}

// The nodes that a cut-off one cannot reach are the ones that serve the ring.
func TestANodeThatIsCutOffCallsNoneSafeToStop(t *testing.T) {
	simtest.Run(t, 3, sim.Options{}, func(r simtest.Ring) {
		alone, other := r.Host(0), r.Host(1)
		r.Cut(func(from, to int) bool { return (from == alone.Index) != (to == alone.Index) })
		for _, wait := range []time.Duration{0, 20 * time.Second} {
			time.Sleep(wait)
			for _, n := range statusFrom(r, alone).Nodes {
				if n.SafeToStop || n.NeededFor == "" {
					r.T.Errorf("after %v, the node that is cut off finds %s safe to stop", wait, n.Name)
				}
			}
		}
		if row := rowOf(statusFrom(r, other), alone); !row.SafeToStop {
			r.T.Errorf("the majority needs the node that is cut off for %s", row.NeededFor)
		}
	})
}

func TestStatusNamesAHungDisk(t *testing.T) {
	withTwoHolders(t, func(r simtest.Ring, order []*sim.Host) {
		hung := order[3]
		hung.HangDisk(true)
		time.Sleep(45 * time.Second) // a node writes at least every 30 s
		for _, asker := range []*sim.Host{order[6], hung} {
			s := statusFrom(r, asker)
			if s.Healthy || len(linesWith(s.Problems, "the disk of "+hung.Config.Name+" hangs")) != 1 {
				r.T.Errorf("%s finds the problems %q", asker.Config.Name, s.Problems)
			}
			if rowOf(s, order[7]).SafeToStop || !strings.Contains(rowOf(s, order[4]).NeededFor, "majority") {
				r.T.Errorf("the other holder is %+v, and a member of the same arcs %+v", rowOf(s, order[7]), rowOf(s, order[4]))
			}
			if row := rowOf(s, hung); !row.SafeToStop {
				r.T.Errorf("the node whose disk hangs is needed for %s", row.NeededFor)
			}
		}
		hung.HangDisk(false)
		wantAllSafe(r)
	})
}

func TestStatusWarnsOfAFullDisk(t *testing.T) {
	options := sim.Options{Configure: func(i int, cfg *node.Config) {
		if i == 0 {
			cfg.Capacity = held
		}
	}}
	simtest.Run(t, 3, options, func(r simtest.Ring) {
		r.Put(r.Host(0), "k", noise.Bytes(held, 0), michord.PutOptions{})
		for _, step := range []struct {
			free int64
			want []string
		}{
			{1 << 40, nil},
			{roomForPointers, []string{"the disk of n0 has no room for more bodies", "the disk of n1 has no room for more bodies"}},
			{1 << 20, []string{"the disk of n0 is full", "the disk of n1 is full"}},
			{1 << 40, nil},
		} {
			r.Host(0).SetFree(step.free)
			r.Host(1).SetFree(step.free)
			time.Sleep(time.Second)
			s := r.Settle()
			if !slices.EqualFunc(slices.Sorted(slices.Values(s.Warnings)), step.want, strings.HasPrefix) || rowOf(s, r.Host(0)).Free != 0 {
				r.T.Errorf("with %d bytes free, the warnings are %q, and n0 is %+v", step.free, s.Warnings, rowOf(s, r.Host(0)))
			}
		}
	})
}

func TestStatusNamesADamagedReplica(t *testing.T) {
	const body = "an inline body that is to be damaged"
	simtest.Run(t, 2, sim.Options{}, func(r simtest.Ring) {
		damaged, intact := r.Host(0), r.Host(1)
		r.Put(damaged, "k", []byte(body), michord.PutOptions{})
		time.Sleep(3 * time.Second) // both have applied it
		r.Must(intact.Stop())       // so that the damage lasts
		r.Must(damaged.Stop())
		testring.Damage(r.T, damaged.Config.DataDir, body)
		r.Must(damaged.Start(r.Soon()))
		if got, err := simtest.Read(damaged.Node().Get(r.T.Context(), "k", michord.GetOptions{Stale: true})); err == nil {
			r.T.Errorf("the damaged replica gives %q", got)
		}
		if s := statusFrom(r, damaged); s.Healthy || len(linesWith(s.Problems, "the arc of n", "is damaged on n0")) == 0 {
			r.T.Errorf("the problems are %q", s.Problems)
		}
		r.Must(intact.Start(r.Soon()))
		r.Settle()
		r.Want(damaged, "k", []byte(body))
	})
}

func TestMessagesNameAnArcAsTheStatusDoes(t *testing.T) {
	var book logRecorder
	simtest.Run(t, 3, book.options(), func(r simtest.Ring) {
		order := r.Successors("k")
		owner, asker := order[0], order[1]
		asker.SetFree(-1)
		r.Put(owner, "k", nil, michord.PutOptions{})
		time.Sleep(5 * time.Second)
		if want := `waits for room on the disk" arc=` + owner.Config.Name + " "; !book.has(asker, want) {
			r.T.Errorf("no line of the log has %q", want)
		}
		asker.SetFree(1 << 40)
		r.Settle()

		r.Must(owner.Crash())
		r.Must(order[2].Crash())
		time.Sleep(10 * time.Second)
		title := "the arc of " + owner.Config.Name + " "
		if _, err := asker.Node().Stat(r.T.Context(), "k", michord.StatOptions{}); err == nil || !strings.Contains(err.Error(), title) {
			r.T.Errorf("the error is %q, want one that names %q", err, title)
		}
		if s := statusFrom(r, asker); len(linesWith(s.Problems, title)) != 1 {
			r.T.Errorf("the problems are %q", s.Problems)
		}
	})
}

func TestStatusNamesACutLink(t *testing.T) {
	for _, c := range []struct {
		name        string
		nodes, step int
		oneWay      bool
	}{
		{"neighbours", 6, 1, false},
		{"neighbours, one way", 6, 1, true},
		{"across the ring, one way", simtest.Scaled(24, 6), simtest.Scaled(11, 3), true},
	} {
		t.Run(c.name, func(t *testing.T) {
			simtest.Run(t, c.nodes, sim.Options{}, func(r simtest.Ring) {
				order := r.Successors("k")
				a, b := order[0], order[c.step]
				r.Cut(func(from, to int) bool {
					return from == a.Index && to == b.Index || !c.oneWay && from == b.Index && to == a.Index
				})
				time.Sleep(time.Duration(5+c.nodes) * time.Second) // each node gossips with one other a second
				for range 3 {
					for _, asker := range []*sim.Host{a, b, order[4]} {
						s := statusFrom(r, asker)
						cuts := linesWith(s.Problems, "cannot reach")
						if s.Healthy || len(cuts) != 1 || len(linesWith(cuts, a.Config.Name, b.Config.Name)) != 1 || len(linesWith(s.Problems, "has not ")) > 0 {
							r.T.Fatalf("with %s cut from %s, %s finds %q", a.Config.Name, b.Config.Name, asker.Config.Name, s.Problems)
						}
						if slices.ContainsFunc(s.Nodes, func(n michord.NodeStatus) bool { return !n.Alive || n.SafeToStop }) {
							r.T.Fatalf("%s finds the nodes %+v", asker.Config.Name, s.Nodes)
						}
					}
				}
				r.Cut(nil)
				wantAllSafe(r)
			})
		})
	}
}

func TestANodeThatIsDownIsNoCutLink(t *testing.T) {
	simtest.Run(t, 5, sim.Options{}, func(r simtest.Ring) {
		check := func() {
			for range 10 {
				if cuts := linesWith(statusFrom(r, r.Host(0)).Problems, "cannot reach"); len(cuts) > 0 {
					r.T.Fatal(cuts)
				}
				time.Sleep(300 * time.Millisecond)
			}
		}
		r.Must(r.Host(1).Crash())
		check()
		r.Must(r.Host(1).Start(r.Soon()))
		check()
	})
}
