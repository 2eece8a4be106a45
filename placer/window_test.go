package placer_test

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/sim"
	"github.com/michord/michord/internal/sim/simtest"
	"github.com/michord/michord/node"
)

// TestBeyondTheWindow has a ring in which most nodes are beyond any one window.
func TestBeyondTheWindow(t *testing.T) {
	var mu sync.Mutex
	var seen []string
	spy := func(c michord.Candidate) float64 {
		mu.Lock()
		defer mu.Unlock()
		seen = append(seen, c.Name)
		return float64(len(c.Name)) // never n6, which has room for one body only
	}
	options := configured(func(i int, cfg *node.Config) {
		cfg.Zone, cfg.Scorers = "main", map[string]michord.Scorer{"spy": spy}
		cfg.Tags = map[string]string{"pair": fmt.Sprint(i / 2), "set": fmt.Sprint(i % 5)}
		switch i {
		case 4:
			cfg.Zone = "outpost"
		case 5:
			cfg.Metrics = map[string]float64{"gpus": 8}
		case 6:
			cfg.MaxObjects = 1
		}
	})
	run(t, simtest.Scaled(40, 28), options, func(r simRing) {
		// publisher finds a host whose window has some nodes, and lacks another.
		publisher := func(lacks string, has ...string) *sim.Host {
			for _, h := range r.Up() {
				seen = nil
				// The condition fails, so that no body is left.
				_, err := r.tryPut(h.Index, "spy", nil, michord.PutOptions{Prefer: "func:spy", Copies: 1, IfGeneration: 1 << 60})
				r.WantKind(err, michord.ErrCondition)
				if !slices.Contains(seen, lacks) && !slices.ContainsFunc(has, func(name string) bool { return !slices.Contains(seen, name) }) {
					return h
				}
			}
			r.T.Fatalf("no window has %v and lacks %s", has, lacks)
			return nil
		}

		r.T.Log("a node that was full when last heard from is asked again")
		via, limited := publisher("n6", "n7"), michord.PutOptions{Where: "pair=3", Copies: 2}
		r.wantHolders(r.Put(via, "filler", small, limited), "n6", "n7")
		_, err := r.tryPut(via.Index, r.newKey(), small, michord.PutOptions{Where: "name=n6"})
		r.WantKind(err, michord.ErrNoRoom)
		r.Must(via.Node().Delete(r.T.Context(), "filler", michord.DeleteOptions{}))
		r.Eventually(func() error {
			if r.heldOn("n6") > 0 {
				return errors.New("n6 has not reclaimed its body")
			}
			return nil
		})
		r.spread()
		r.wantHolders(r.Put(via, r.newKey(), small, limited), "n6", "n7")

		r.T.Log("a where finds every node that matches")
		set := simtest.Names(slices.DeleteFunc(r.Hosts(), func(h *sim.Host) bool { return h.Index%5 != 2 }))
		for _, via := range r.Hosts()[:5] {
			p := r.Put(via, r.newKey(), small, michord.PutOptions{Where: "set=2", Copies: len(set)})
			r.wantHolders(p, set...)
		}
		r.wantHolders(r.Put(publisher("n3"), r.newKey(), large, michord.PutOptions{Where: "pair=1,set=3"}), "n3")

		r.T.Log("successor passes over the nodes that do not match, and not over the publisher")
		for range 10 {
			key := r.newKey()
			matching := slices.DeleteFunc(r.Successors(key), func(h *sim.Host) bool { return h.Index%5 != 2 })
			p := r.Put(matching[2], key, small, michord.PutOptions{Prefer: michord.PreferSuccessor, Where: "set=2"})
			r.wantHolders(p, simtest.Names(matching[:3])...)
		}

		r.T.Log("the only node in a second zone is found, and the only one with a metric")
		if p := r.Put(publisher("n4"), r.newKey(), small, michord.PutOptions{Copies: 2}); !slices.Contains(p.Holders, "n4") {
			r.T.Errorf("the copies are on %v", p.Holders)
		}
		r.wantHolders(r.Put(publisher("n5"), r.newKey(), small, michord.PutOptions{Prefer: "max:gpus", Copies: 1}), "n5")

		r.T.Log("the only match in the window has died")
		via = publisher("n9", "n8")
		if via.Index == 8 {
			r.T.Fatal("the publisher is the node that is to die")
		}
		key := r.keyAwayFrom("n8")
		r.Must(r.Host(8).Crash())
		p := r.Put(via, key, small, michord.PutOptions{Prefer: michord.PreferSpace, Where: "pair=4", Copies: 1})
		if r.wantHolders(p, "n9"); !strings.HasSuffix(p.Reasons[0], "(a stand-in from beyond the window)") {
			r.T.Errorf("the reason is %q", p.Reasons)
		}
	})
}

func (r simRing) heldOn(name string) int64 {
	byName, _ := r.Held()
	return byName[name]
}
