package node_test

import (
	"cmp"
	"fmt"
	"math/big"
	"reflect"
	"slices"
	"testing"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/sim"
	"github.com/michord/michord/internal/sim/simtest"
	"github.com/michord/michord/ring"
)

// ringOrder returns the running hosts clockwise, from the one after h round to h.
func ringOrder(r simtest.Ring, h *sim.Host) []*sim.Host {
	return sim.Successors(r.Up(), ring.Next(h.ID()))
}

// trueFingers is a host's window, from Chord's definitions.
func trueFingers(r simtest.Ring, h *sim.Host) (fingers []michord.Finger) {
	const successors, bits = 8, 256
	order, id := ringOrder(r, h), h.ID()
	powers := map[*sim.Host][]int{}
	for p := bits - 1; p >= 0 && powers[order[0]] == nil; p-- {
		sum := new(big.Int).Add(new(big.Int).SetBytes(id[:]), new(big.Int).Lsh(big.NewInt(1), uint(p)))
		finger := sim.Successors(order, ring.ID(sum.SetBit(sum, bits, 0).FillBytes(make([]byte, bits/8))))[0]
		powers[finger] = append(powers[finger], p)
	}
	for i, other := range order[:len(order)-1] {
		f := michord.Finger{Name: other.Config.Name, ID: other.ID().String(), Alive: true, Zone: other.Config.Zone, Powers: powers[other]}
		if i < successors {
			f.Successor = i + 1
		}
		if f.Successor > 0 || f.Powers != nil {
			fingers = append(fingers, f)
		}
	}
	return fingers
}

func checkWindows(r simtest.Ring) error {
	same := func(got, want michord.Finger) bool {
		return got.Name == want.Name && got.ID == want.ID && got.Alive && got.Zone == want.Zone && got.Successor == want.Successor &&
			slices.Equal(got.Powers, want.Powers) && got.RTTMillis != nil && *got.RTTMillis == 20
	}
	for _, h := range r.Up() {
		want := trueFingers(r, h)
		for via, name := range map[*sim.Host]string{h: "", ringOrder(r, h)[0]: h.Config.Name} {
			w, err := via.Node().Window(r.T.Context(), name)
			if r.Must(err); w.Node != h.Config.Name || !slices.EqualFunc(w.Fingers, want, same) {
				return fmt.Errorf("the window of %s is %+v, want %+v", h.Config.Name, w, want)
			}
		}
	}
	return nil
}

// truePath goes each time to the last finger before the key.
func truePath(r simtest.Ring, from *sim.Host, key string) []string {
	path, successor := []*sim.Host{from}, r.Successors(key)[0]
	for at := from; at != successor; path = append(path, at) {
		rest := ring.Span{Start: at.ID(), End: ring.KeyID(key)}
		next := ringOrder(r, at)[0]
		for _, f := range trueFingers(r, at) {
			if h := r.Named(f.Name); len(f.Powers) > 0 && rest.Surrounds(h.ID()) {
				next = h
			}
		}
		at = next
	}
	return simtest.Names(path)
}

func checkRoutes(r simtest.Ring) {
	r.T.Helper()
	for i := range 60 {
		key, from := fmt.Sprint("key-", i), r.Up()[i%len(r.Up())]
		got, err := from.Node().Route(r.T.Context(), key)
		want := michord.Route{Key: key, ID: ring.KeyID(key).String(), Path: truePath(r, from, key), Direct: true}
		if r.Must(err); !reflect.DeepEqual(got, want) {
			r.T.Errorf("the route is %+v, want %+v", got, want)
		}
	}
}

// checkLayout requires an arc for each of hosts, kept by it and the next two, and
// led by the first of those that is running.
func checkLayout(r simtest.Ring, hosts []*sim.Host) {
	r.T.Helper()
	layout, order := status(r).Layout, sim.Successors(hosts, ring.ID{})
	if len(layout) != len(order) {
		r.T.Fatalf("%d nodes have %d arcs", len(order), len(layout))
	}
	for i, got := range layout {
		members := sim.Successors(order, order[i].ID())[:min(3, len(order))]
		running := slices.DeleteFunc(slices.Clone(members), func(h *sim.Host) bool { return h.Node() == nil })
		want := michord.Arc{
			Start: order[(i+len(order)-1)%len(order)].ID().String(), End: order[i].ID().String(),
			Members: slices.Sorted(slices.Values(simtest.Names(members))), Leader: running[0].Config.Name,
		}
		if len(running) < len(members) {
			want.Problem = cmp.Or(got.Problem, "that a member is missing")
		}
		if slices.Sort(got.Members); !reflect.DeepEqual(got, want) {
			r.T.Errorf("arc %d is %+v, want %+v", i, got, want)
		}
	}
}

func TestWindowsRoutesAndLayoutAreChords(t *testing.T) {
	for _, count := range []int{1, 2, simtest.Scaled(36, 14)} {
		t.Run(fmt.Sprint(count, " nodes"), func(t *testing.T) {
			simtest.Run(t, count, neverRepair, func(r simtest.Ring) {
				check := func() {
					time.Sleep(15 * time.Second)
					r.Eventually(func() error { return checkWindows(r) })
					checkRoutes(r)
					checkLayout(r, r.Hosts())
				}
				check()
				_, err := r.Any().Node().Window(r.T.Context(), "nobody")
				r.WantKind(err, michord.ErrNotFound)
				_, err = r.Any().Node().Route(r.T.Context(), "")
				if r.WantKind(err, michord.ErrInvalid); count < 3 {
					return
				}
				r.Must(r.Host(5).Crash())
				check()
				_, err = r.Any().Node().Window(r.T.Context(), "n5")
				r.WantKind(err, michord.ErrUnavailable)
			})
		})
	}
}
