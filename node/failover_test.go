package node_test

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/sim"
	"github.com/michord/michord/internal/sim/simtest"
	"github.com/michord/michord/internal/tasks"
	"github.com/michord/michord/node"
)

func TestEveryKeyIsServedSoonAfterAnyNodeStops(t *testing.T) {
	stops := map[string]struct {
		stop  func(*sim.Host) error
		limit time.Duration
	}{
		"crash":      {(*sim.Host).Crash, 10 * time.Second},
		"pause":      {func(h *sim.Host) error { h.Pause(); return nil }, 10 * time.Second},
		"clean stop": {(*sim.Host).Stop, 2 * time.Second}, // less than any election
	}
	for name, c := range stops {
		t.Run(name, func(t *testing.T) {
			simtest.Run(t, 5, sim.Options{}, func(r simtest.Ring) {
				for _, h := range r.Hosts() {
					key := ""
					for i := 0; r.Successors(key)[0] != h || key == ""; i++ {
						key = fmt.Sprint("key-", i)
					}
					r.Put(h, key, []byte("before"), michord.PutOptions{})
					began := time.Now()
					r.Must(c.stop(h))
					r.Want(r.Any(h), key, []byte("before"))
					r.Put(r.Any(h), key, []byte("after"), michord.PutOptions{})
					if took := time.Since(began); took > c.limit {
						r.T.Errorf("the arc of %s was away for %v of virtual time", h.Config.Name, took)
					}
					if h.Resume(); h.Node() == nil {
						r.Must(h.Start(r.Soon()))
					}
					r.Want(h, key, []byte("after"))
					r.Settle()
				}
			})
		})
	}
}

// The reads that queue up on a paused leader run, when it wakes, before it has
// heard of its successor.
func TestPausedLeaderServesNoOldValue(t *testing.T) {
	for _, skew := range []time.Duration{0, -time.Hour} {
		simtest.Run(t, 3, sim.Options{}, func(r simtest.Ring) {
			leader := r.Successors("k")[0]
			r.Put(leader, "k", []byte("old"), michord.PutOptions{})
			leader.Pause()
			r.Put(r.Any(leader), "k", []byte("new"), michord.PutOptions{})
			var readers sync.WaitGroup
			for range 5 {
				readers.Go(func() {
					if got, err := simtest.Read(leader.Node().Get(r.T.Context(), "k", michord.GetOptions{})); string(got) != "new" {
						r.T.Errorf("with the clock stepped by %v, read %q and %v", skew, got, err)
					}
				})
			}
			time.Sleep(time.Millisecond)
			leader.Skew(skew)
			leader.Resume()
			readers.Wait()
		})
	}
}

func TestWriteToTheOneNodeLeftIsNotAcknowledged(t *testing.T) {
	simtest.Run(t, 5, sim.Options{}, func(r simtest.Ring) {
		order := r.Successors("k")
		r.Put(order[0], "k", []byte("old"), michord.PutOptions{})
		for _, h := range order[1:] {
			h.Pause()
		}
		n := order[0].Node()
		_, err := n.Put(r.T.Context(), "k", strings.NewReader("proposed"), michord.PutOptions{})
		r.WantKind(err, michord.ErrUncertain)

		// By now it knows that it has no majority, and can be certain.
		_, err = n.Put(r.T.Context(), "k", strings.NewReader("refused"), michord.PutOptions{})
		r.WantKind(err, michord.ErrUnavailable)
		_, err = n.Stat(r.T.Context(), "k", michord.StatOptions{})
		r.WantKind(err, michord.ErrUnavailable)
		if got, err := simtest.Read(n.Get(r.T.Context(), "k", michord.GetOptions{Stale: true})); string(got) != "old" {
			r.T.Errorf("a stale read without a majority gave %q and %v", got, err)
		}
		_, err = n.Stat(r.T.Context(), "never put", michord.StatOptions{Stale: true})
		r.WantKind(err, michord.ErrUnavailable)

		for _, h := range order[1:] {
			h.Resume()
		}
		r.Settle()
		if got, err := simtest.Read(n.Get(r.T.Context(), "k", michord.GetOptions{})); string(got) != "old" && string(got) != "proposed" {
			r.T.Errorf("read %q and %v", got, err)
		}
	})
}

func TestWriteWhoseRepliesAreLostIsAppliedOnce(t *testing.T) {
	simtest.Run(t, 5, sim.Options{}, func(r simtest.Ring) {
		order := r.Successors("k")
		leader, via := order[0], order[4]
		r.Put(via, "k", nil, michord.PutOptions{})
		r.Must(via.Node().Delete(r.T.Context(), "k", michord.DeleteOptions{}))
		r.Cut(func(from, to int) bool { return from == leader.Index && to == via.Index })
		var crasher sync.WaitGroup
		defer crasher.Wait()
		crasher.Go(func() {
			time.Sleep(200 * time.Millisecond) // long enough to commit
			if err := leader.Crash(); err != nil {
				r.T.Error(err)
			}
		})
		// Applied a second time, it would fail its own condition.
		if p := r.Put(via, "k", []byte("once"), michord.PutOptions{IfAbsent: true}); !p.Created || p.Generation != r.Stat("k").Generation {
			r.T.Errorf("the retry was answered %+v", p)
		}
	})
}

func TestCreateRacesWhileNodesJoin(t *testing.T) {
	simtest.Run(t, 3, sim.Options{}, func(r simtest.Ring) {
		racers := r.Up()
		var joiners sync.WaitGroup
		defer joiners.Wait()
		joiners.Go(func() {
			for range 4 {
				if err := r.Grow(r.Soon(), 1); err != nil {
					r.T.Error(err)
				}
			}
		})
		for i := 0; len(r.Up()) < 7 || i < 100; i++ {
			key := fmt.Sprint("key-", i)
			errs := tasks.Map(racers, len(racers), func(h *sim.Host) error {
				_, err := h.Node().Put(r.T.Context(), key, strings.NewReader(h.Config.Name), michord.PutOptions{IfAbsent: true})
				return err
			})
			winner := slices.Index(errs, nil)
			if rest := slices.DeleteFunc(slices.Clone(errs), func(err error) bool { return errors.Is(err, michord.ErrCondition) }); winner < 0 || len(rest) != 1 {
				r.T.Fatalf("the race for %q ended %v", key, errs)
			}
			r.Want(racers[0], key, []byte(racers[winner].Config.Name))
		}
	})
}

func TestLossOfAZone(t *testing.T) {
	simtest.Run(t, 12, zoned(3), func(r simtest.Ring) {
		s := fill(r, simtest.Scaled(80, 24))
		for _, h := range r.Up() {
			if h.Config.Zone == "z0" {
				r.Must(h.Crash())
			}
		}
		// At once, before anything is repaired.
		up := r.Up()
		for key, body := range s {
			r.Want(up[0], key, body)
			s[key+"'"[:len(key)%2]] = body
			r.Put(up[1], key+"'"[:len(key)%2], body, michord.PutOptions{})
		}
		if status := r.Settle(); status.Arcs != 8 {
			r.T.Errorf("8 nodes are left with %d arcs", status.Arcs)
		}
		s.check(r)
		s.checkCopies(r, 3)
	})
}

func TestAdjacentNodesDie(t *testing.T) {
	options := sim.Options{Configure: func(_ int, cfg *node.Config) { cfg.Replicas = 5 }}
	simtest.Run(t, 9, options, func(r simtest.Ring) {
		s := fill(r, simtest.Scaled(60, 16))
		for _, h := range r.Successors("k")[:2] {
			r.Must(h.Crash())
		}
		if status := r.Settle(); status.Arcs != 7 {
			r.T.Errorf("7 nodes are left with %d arcs", status.Arcs)
		}
		s.check(r)
	})
}

func TestHealedPartitionIsOneRingAgain(t *testing.T) {
	simtest.Run(t, 8, sim.Options{}, func(r simtest.Ring) {
		s := fill(r, simtest.Scaled(60, 16))
		order := r.Successors("k")
		isolate(r, order[:4]...)
		time.Sleep(simtest.Scaled[time.Duration](3, 2) * simtest.RepairAfter)
		// Each side has the majority of some arcs, and serves those alone.
		r.Put(order[0], "k", []byte("inside"), michord.PutOptions{})
		_, err := order[5].Node().Put(r.T.Context(), "k", strings.NewReader("outside"), michord.PutOptions{})
		r.WantKind(err, michord.ErrUnavailable)
		r.Cut(nil)
		if status := r.Settle(); status.Arcs != 8 {
			r.T.Errorf("8 nodes have %d arcs", status.Arcs)
		}
		s["k"] = []byte("inside")
		s.check(r)
		s.checkCopies(r, 3)
	})
}

func TestMemberFarBehindIsSentASnapshot(t *testing.T) {
	simtest.Run(t, 3, sim.Options{}, func(r simtest.Ring) {
		keys := make([]string, 0, simtest.Scaled(3000, 1600))
		owner := r.Successors("k")[0]
		for i := 0; len(keys) < cap(keys); i++ {
			if key := fmt.Sprint(i); r.Successors(key)[0] == owner {
				keys = append(keys, key)
			}
		}
		body := func(key string) []byte { return bytes.Repeat([]byte(key), 4096/len(key)) }
		put := func(key string) error {
			_, err := owner.Node().Put(r.T.Context(), key, bytes.NewReader(body(key)), michord.PutOptions{})
			return err
		}
		behind, missed := r.Any(owner), simtest.Scaled(2000, 1400)
		r.Must(behind.Stop())
		// These are more bytes than a log keeps. The rest are written during the snapshot.
		r.Must(errors.Join(tasks.Map(keys[:missed], 50, put)...))
		time.Sleep(3 * time.Second)
		r.Must(errors.Join(put(keys[0]), behind.Start(r.Soon())))
		r.Must(errors.Join(tasks.Map(keys[missed:], 10, put)...))
		r.Settle()
		time.Sleep(time.Second)

		// Alone, it can answer only from its own copy.
		r.Must(errors.Join(owner.Crash(), r.Any(owner, behind).Crash()))
		r.Must(errors.Join(tasks.Map(keys, len(keys), func(key string) error {
			got, err := simtest.Read(behind.Node().Get(r.T.Context(), key, michord.GetOptions{Stale: true}))
			if !bytes.Equal(got, body(key)) {
				return fmt.Errorf("%q has %d bytes: %w", key, len(got), err)
			}
			return nil
		})...))
	})
}

func TestClocksThatDisagree(t *testing.T) {
	simtest.Run(t, 4, sim.Options{}, func(r simtest.Ring) {
		r.Host(0).Skew(24 * time.Hour)
		r.Host(1).Skew(-24 * time.Hour)
		s := fill(r, simtest.Scaled(40, 16))
		s.check(r)
		r.Host(0).Skew(0)
		r.Host(1).Skew(0)
		s = fill(r, simtest.Scaled(40, 16))
		time.Sleep(simtest.Scaled(3*time.Minute, 2*time.Minute)) // for anything that would be wrongly reclaimed
		s.check(r)
		wantHeld(r, int64(3*len(s)/2))
	})
}

func TestExpiredKeyStaysGoneUnderASlowerClock(t *testing.T) {
	simtest.Run(t, 3, sim.Options{}, func(r simtest.Ring) {
		leader := r.Successors("k")[0]
		r.Put(leader, "k", []byte("brief"), michord.PutOptions{TTL: time.Hour})
		leader.Skew(2 * time.Hour)
		_, err := leader.Node().Stat(r.T.Context(), "k", michord.StatOptions{})
		r.WantKind(err, michord.ErrNotFound)
		r.Must(leader.Crash())
		_, err = r.Any().Node().Stat(r.T.Context(), "k", michord.StatOptions{})
		r.WantKind(err, michord.ErrNotFound)
	})
}

func TestStaleAndRefReadsSpareTheSuccessor(t *testing.T) {
	simtest.Run(t, 8, sim.Options{}, func(r simtest.Ring) {
		order := r.Successors("hot")
		body := make([]byte, held)
		p := r.Put(order[4], "hot", body, michord.PutOptions{Where: "name=" + order[4].Config.Name})
		time.Sleep(time.Second)
		// Any read that went to it would wait for it, and so be slow.
		order[0].Pause()
		for _, err := range tasks.Map(order[1:], len(order), func(h *sim.Host) error {
			began := time.Now()
			_, staleErr := simtest.Read(h.Node().Get(r.T.Context(), "hot", michord.GetOptions{Stale: true}))
			_, refErr := simtest.Read(h.Node().GetRef(r.T.Context(), p.Ref, michord.GetOptions{}))
			if took := time.Since(began); took > 5*20*time.Millisecond {
				return fmt.Errorf("%s waited for %v", h.Config.Name, took)
			}
			return errors.Join(staleErr, refErr)
		}) {
			r.Must(err)
		}
	})
}

func TestADeleteThroughALeaderWhoseDiskStopsGoesToTheNextLeader(t *testing.T) {
	simtest.Run(t, 3, sim.Options{}, func(r simtest.Ring) {
		leader := r.Successors("k")[0]
		r.Put(leader, "k", []byte("v"), michord.PutOptions{})
		leader.SetFree(-1)
		err := leader.Node().Delete(r.T.Context(), "k", michord.DeleteOptions{})
		leader.SetFree(1 << 40)
		r.Must(err)
	})
}
