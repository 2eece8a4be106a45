package node_test

import (
	"errors"
	"os"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/sim"
	"github.com/michord/michord/internal/sim/noise"
	"github.com/michord/michord/internal/sim/simtest"
	"github.com/michord/michord/internal/tasks"
	"github.com/michord/michord/node"
)

func TestRingShrinksToOneNode(t *testing.T) {
	simtest.Run(t, 5, sim.Options{}, func(r simtest.Ring) {
		s := fill(r, simtest.Scaled(40, 16))
		s["single"] = []byte("one copy")
		r.Put(r.Host(0), "single", s["single"], michord.PutOptions{Prefer: michord.PreferSelf, Copies: 1})
		for i, h := range r.Hosts()[:4] {
			var reported []michord.Drain
			r.Must(h.Node().Leave(r.Soon(), func(d michord.Drain) { reported = append(reported, d) }))
			if first, last := reported[0], reported[len(reported)-1]; first.Arcs == 0 || first.Left || !last.Left || last.Arcs != 0 || last.Objects != 0 {
				r.T.Errorf("the progress was %+v", reported)
			}
			r.Must(h.Crash())
			s.check(r)
			if status := r.Settle(); status.Arcs != 4-i || len(status.Nodes) != 4-i {
				r.T.Errorf("%d nodes are left, with the status %+v", 4-i, status)
			}
		}
		r.WantKind(r.Any().Node().Leave(r.Soon(), nil), michord.ErrCondition)
		if err := r.Host(0).Start(r.Soon()); err == nil || !strings.Contains(err.Error(), "has left") {
			r.T.Errorf("a node that has left started again: %v", err)
		}
		s.check(r)
	})
}

func TestNeighboursLeaveWhileOthersJoin(t *testing.T) {
	simtest.Run(t, 6, sim.Options{}, func(r simtest.Ring) {
		s := fill(r, simtest.Scaled(60, 24))
		leavers := r.Successors("k")[:3]
		var all sync.WaitGroup
		for range 6 {
			h := r.NewHost()
			h.Config.Join = []string{r.Any(leavers...).Addr()}
			all.Go(func() {
				if err := h.Start(r.Soon()); err != nil {
					r.T.Error(err)
				}
			})
		}
		r.Must(errors.Join(tasks.Map(leavers, 3, func(h *sim.Host) error { return errors.Join(h.Node().Leave(r.Soon(), nil), h.Stop()) })...))
		all.Wait()
		if status := r.Settle(); status.Arcs != 9 {
			r.T.Errorf("9 nodes have %d arcs", status.Arcs)
		}
		s.check(r)
		s.checkCopies(r, 3)
		for key := range s {
			if got, want := r.Stat(key).Successor, r.Successors(key)[0].Config.Name; got != want {
				r.T.Errorf("the successor of %q is given as %s, and is %s", key, got, want)
			}
		}
	})
}

func TestLeaveWaitsWhereACopyHasNowhereToGo(t *testing.T) {
	simtest.Run(t, 4, sim.Options{}, func(r simtest.Ring) {
		r.Put(r.Any(), "pinned", []byte("here"), michord.PutOptions{Where: "name=n1"})
		var last michord.Drain
		err := r.Host(1).Node().Leave(within(r, time.Minute), func(d michord.Drain) { last = d })
		r.WantKind(err, michord.ErrUncertain)
		if last.Objects != 1 || !strings.Contains(strings.Join(last.Stuck, "\n"), "no other can take it") {
			r.T.Errorf("the drain ended at %+v", last)
		}
		r.Want(r.Host(0), "pinned", []byte("here"))

		// A restart calls it off.
		r.Must(errors.Join(r.Host(1).Stop(), r.Host(1).Start(r.Soon())))
		if status := r.Settle(); status.Arcs != 4 || slices.ContainsFunc(status.Nodes, func(n michord.NodeStatus) bool { return n.Leaving }) {
			r.T.Errorf("after a restart: %+v", status)
		}
	})
}

func TestSmallRingsSayWhatTheyCannotSurvive(t *testing.T) {
	simtest.Run(t, 1, sim.Options{}, func(r simtest.Ring) {
		for _, says := range []string{"with one node", "with two nodes", ""} {
			status := r.Settle()
			if warned := strings.Join(status.Warnings, "\n"); !strings.Contains(warned, says) || says == "" && warned != "" {
				r.T.Errorf("%d nodes warn %q", len(status.Nodes), warned)
			}
			for _, n := range status.Nodes {
				if n.SafeToStop != (says == "") {
					r.T.Errorf("in a ring of %d: %+v", len(status.Nodes), n)
				}
			}
			r.Add(1)
		}
	})
}

func TestSafeToStopIsTrue(t *testing.T) {
	patient := sim.Options{Configure: func(_ int, cfg *node.Config) { cfg.RepairAfter = time.Hour }}
	simtest.Run(t, 8, patient, func(r simtest.Ring) {
		s, order := fill(r, 40), r.Successors("k")
		unsafe := func() (names []string) {
			time.Sleep(10 * time.Second)
			for _, n := range status(r).Nodes {
				if !n.SafeToStop {
					names = append(names, n.Name)
				}
			}
			return slices.Sorted(slices.Values(names))
		}
		r.Put(order[0], "single", []byte("x"), michord.PutOptions{Prefer: michord.PreferSelf, Copies: 1})
		if got := unsafe(); !slices.Equal(got, simtest.Names(order[:1])) {
			r.T.Errorf("with the only copy on %s, these are needed: %v", order[0].Config.Name, got)
		}
		r.Must(order[0].Node().Delete(r.T.Context(), "single", michord.DeleteOptions{}))
		r.Must(order[2].Crash())
		want := slices.Sorted(slices.Values(simtest.Names([]*sim.Host{order[0], order[1], order[3], order[4]})))
		if got := unsafe(); !slices.Equal(got, want) {
			r.T.Errorf("these are needed: %v, want those that share an arc with the dead node: %v", got, want)
		}
		r.Must(order[5].Crash())
		s.check(r)
	})
}

// flipBit damages the middle of the one large body on a host, unknown to its node.
func flipBit(r simtest.Ring, h *sim.Host) {
	r.T.Helper()
	path := bodyFile(r, h)
	data, err := os.ReadFile(path)
	r.Must(err)
	data[len(data)/2] ^= 1
	r.Must(os.WriteFile(path, data, 0o600))
}

func TestLeaverDoesNotTakeTheLastSoundCopy(t *testing.T) {
	simtest.Run(t, 2, sim.Options{}, func(r simtest.Ring) {
		time.Sleep(15 * time.Second) // the first scrub is over
		body := noise.Bytes(large, 0)
		r.Put(r.Any(), "k", body, michord.PutOptions{})
		flipBit(r, r.Host(0))
		leave(r, r.Host(1))
		r.Want(r.Host(0), "k", body)
	})
}

func TestLeaveNeedsNoRoomWhereTheOthersHaveACopy(t *testing.T) {
	simtest.Run(t, 2, sim.Options{}, func(r simtest.Ring) {
		s := fill(r, 8)
		r.Host(0).SetFree(roomForPointers)
		leave(r, r.Host(1))
		s.check(r)
	})
}
