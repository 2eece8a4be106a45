package node_test

import (
	"errors"
	"fmt"
	"reflect"
	"slices"
	"testing"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/sim"
	"github.com/michord/michord/internal/sim/noise"
	"github.com/michord/michord/internal/sim/simtest"
	"github.com/michord/michord/node"
)

// ringStats adds up the running nodes' figures for the arcs that they lead.
func ringStats(r simtest.Ring) (sum node.Stats) {
	for _, h := range r.Up() {
		s := h.Node().Stats()
		sum.Arcs += s.Arcs
		sum.LedArcs += s.LedArcs
		sum.LeaderlessArcs += s.LeaderlessArcs
		sum.ShortObjects += s.ShortObjects
		sum.UnreadableObjects += s.UnreadableObjects
		sum.RepairCopies += s.RepairCopies
		sum.RepairBytes += s.RepairBytes
		sum.RepairFailures += s.RepairFailures
		sum.Bodies += s.Bodies
		sum.BodyBytes += s.BodyBytes
		sum.BodyReads += s.BodyReads
	}
	return sum
}

// heldBy lists the objects whose pointers name a host, and their total size.
func heldBy(r simtest.Ring, h *sim.Host) (keys []string, bytes uint64) {
	r.T.Helper()
	page, err := r.Any().Node().List(r.T.Context(), michord.ListOptions{})
	r.Must(err)
	for _, p := range page.Objects {
		if slices.Contains(p.Holders, h.Config.Name) {
			keys, bytes = append(keys, p.Key), bytes+uint64(p.Size)
		}
	}
	return keys, bytes
}

func wantShort(r simtest.Ring, want int) {
	r.T.Helper()
	if got := ringStats(r).ShortObjects; got != want {
		r.T.Fatalf("%d objects are counted as short, want %d", got, want)
	}
}

func TestStatsOfAHealthyRing(t *testing.T) {
	simtest.Run(t, 5, sim.Options{}, func(r simtest.Ring) {
		s := fill(r, 16)
		time.Sleep(10 * time.Second) // for the members that the joins removed to retire
		r.Want(r.Any(), "key-1", s["key-1"])
		want := node.Stats{Arcs: 3 * 5, LedArcs: r.Settle().Arcs, Bodies: 3 * 8, BodyBytes: 3 * (6*held + 2*large), BodyReads: 1}
		if got := ringStats(r); !reflect.DeepEqual(got, want) {
			r.T.Errorf("the sum is %+v, want %+v", got, want)
		}
		for i, h := range r.Successors("key-0") {
			const reads = 5 // the requests of the node's background work are counted too
			before := h.Node().Stats()
			for range reads {
				_, err := h.Node().Stat(r.T.Context(), "key-0", michord.StatOptions{})
				r.Must(err)
			}
			// A node other than the leader needs one hop for each read until it has a lease.
			after := h.Node().Stats()
			leased := after.LeasedReads - before.LeasedReads
			local := map[bool]uint64{true: reads, false: leased}[i == 0]
			if (leased > 0) != (i > 0) || after.LookupHops[0] < before.LookupHops[0]+local || after.LookupHops[1] < before.LookupHops[1]+reads-local || !slices.Equal(after.LookupHops[2:], before.LookupHops[2:]) {
				r.T.Errorf("at %d from the leader, the hops went from %v to %v", i, before.LookupHops, after.LookupHops)
			}
			if after.Nodes != 5 || after.LostNodes != 0 || after.DamagedBodies != 0 || after.DiskFull || after.FreeBytes == 0 || after.DatabaseBytes == 0 {
				r.T.Errorf("%s has %+v", h.Config.Name, after)
			}
		}
	})
}

func TestShortObjectsAreThoseOfADeadHolder(t *testing.T) {
	for _, end := range []string{"repair", "return"} {
		t.Run(end, func(t *testing.T) {
			options := sim.Options{Configure: func(_ int, cfg *node.Config) { cfg.RepairAfter = time.Minute }}
			simtest.Run(t, 5, options, func(r simtest.Ring) {
				fill(r, 48)
				dead, body := r.Host(2), noise.Bytes(held, 0)
				r.Must(dead.Crash())
				time.Sleep(15 * time.Second)
				keys, _ := heldBy(r, dead)
				if wantShort(r, len(keys)); len(keys) < 4 {
					r.T.Fatalf("it held only %q", keys)
				}
				if s := r.Any().Node().Stats(); s.Nodes != 4 || s.LostNodes != 1 {
					r.T.Errorf("%d nodes are counted alive, and %d lost", s.Nodes, s.LostNodes)
				}

				r.Put(r.Any(), "new", body, michord.PutOptions{})
				r.Put(r.Any(), keys[0], body, michord.PutOptions{})
				r.Put(r.Any(), keys[1], []byte("inline"), michord.PutOptions{})
				r.Must(r.Any().Node().Delete(r.T.Context(), keys[2], michord.DeleteOptions{}))
				r.Put(r.Any(), "wanting", body, michord.PutOptions{Copies: 5})
				time.Sleep(2 * time.Second)
				wantShort(r, len(keys)-3+1)
				r.Must(r.Any().Node().Delete(r.T.Context(), "wanting", michord.DeleteOptions{}))
				keys, bytes := heldBy(r, dead)
				for range 35 { // through the scan that the changes cause
					wantShort(r, len(keys))
					time.Sleep(time.Second)
				}

				if end == "return" {
					r.Must(dead.Start(r.Soon()))
					keys, bytes = nil, 0
				}
				r.Settle()
				if s := ringStats(r); s.ShortObjects != 0 || s.RepairCopies != uint64(len(keys)) || s.RepairBytes != bytes {
					r.T.Errorf("the sum is %+v, want %d copies of %d bytes", s, len(keys), bytes)
				}
			})
		})
	}
}

func TestShortObjectsFallAsRepairGoesOn(t *testing.T) {
	slow := sim.Options{Configure: func(_ int, cfg *node.Config) { cfg.Bandwidth = 128 << 10 }}
	simtest.Run(t, 4, slow, func(r simtest.Ring) {
		dead := r.Host(2)
		for i := range 40 {
			r.Put(dead, fmt.Sprint(i), noise.Bytes(large, 0), michord.PutOptions{Prefer: michord.PreferSelf})
		}
		r.Must(dead.Crash())
		r.Eventually(func() error {
			if ringStats(r).RepairCopies < 15 {
				return errors.New("repair has not got far")
			}
			return nil
		})
		waiting, _ := heldBy(r, dead)
		r.Must(r.Any().Node().Delete(r.T.Context(), waiting[0], michord.DeleteOptions{}))
		r.Put(r.Any(), waiting[1], noise.Bytes(held, 0), michord.PutOptions{})
		before, _ := heldBy(r, dead)
		got := ringStats(r).ShortObjects
		time.Sleep(100 * time.Millisecond)
		if after, _ := heldBy(r, dead); got > len(before) || got < len(after) || got == 0 {
			r.T.Errorf("%d are counted as short, while they went from %d to %d", got, len(before), len(after))
		}
		r.Settle()
		wantShort(r, 0)
	})
}

func TestCopyThatAHolderHasLostCountsAsARepair(t *testing.T) {
	simtest.Run(t, 3, sim.Options{}, func(r simtest.Ring) {
		h := r.Host(1)
		backUp(r, h)
		r.Put(r.Any(), "k", noise.Bytes(held, 0), michord.PutOptions{})
		time.Sleep(3 * time.Second)
		r.Must(errors.Join(h.Crash(), h.Restore(), h.Start(r.Soon())))
		wantWhole(r)
		if s := ringStats(r); s.RepairCopies != 1 || s.RepairBytes != held {
			r.T.Errorf("the sum is %+v", s)
		}
	})
}

func TestNodeThatIsCutOffCountsLeaderlessArcs(t *testing.T) {
	simtest.Run(t, 5, neverRepair, func(r simtest.Ring) {
		h := r.Host(3)
		r.Put(h, "k", noise.Bytes(held, 0), michord.PutOptions{Prefer: michord.PreferSelf, Copies: 1})
		isolate(r, h)
		time.Sleep(20 * time.Second)
		if s := h.Node().Stats(); s.Arcs != 3 || s.LeaderlessArcs != 3 || s.LedArcs != 0 || s.Nodes != 1 || s.LostNodes != 4 {
			r.T.Errorf("it has %+v", s)
		}
		if s := ringStats(r); s.LedArcs != 5 || s.LeaderlessArcs != 3 || s.ShortObjects != 1 || s.UnreadableObjects != 1 {
			r.T.Errorf("the sum is %+v", s)
		}
		r.Cut(nil)
		r.Settle()
		// A ring is healthy once each arc has a leader. A follower learns of it by the next heartbeat.
		time.Sleep(time.Second)
		if s := ringStats(r); s.LedArcs != 5 || s.LeaderlessArcs+s.ShortObjects+s.UnreadableObjects != 0 {
			r.T.Errorf("once it is back, the sum is %+v", s)
		}
	})
}

func TestNodeThatHasLeftIsNotCountedAsLost(t *testing.T) {
	simtest.Run(t, 4, sim.Options{}, func(r simtest.Ring) {
		leave(r, r.Host(3))
		for _, h := range r.Up() {
			if s := h.Node().Stats(); s.Nodes != 3 || s.LostNodes != 0 {
				r.T.Errorf("%s counts %d alive and %d lost", h.Config.Name, s.Nodes, s.LostNodes)
			}
		}
		_, err := r.Any().Node().Window(r.T.Context(), "n3")
		r.WantKind(err, michord.ErrNotFound)
	})
}
