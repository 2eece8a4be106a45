package node_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/sim"
	"github.com/michord/michord/internal/sim/noise"
	"github.com/michord/michord/internal/sim/simtest"
)

// keyOf returns a key whose successor is h.
func keyOf(r simtest.Ring, h *sim.Host, prefix string) string {
	for i := 0; ; i++ {
		if key := fmt.Sprint(prefix, i); r.Successors(key)[0] == h {
			return key
		}
	}
}

func TestClockOffsetStaysWithItsArc(t *testing.T) {
	simtest.Run(t, 6, sim.Options{}, func(r simtest.Ring) {
		order := r.Successors("a")
		fast, leader, victim := order[0], order[3], order[4]
		fast.Skew(24 * time.Hour)
		r.Put(fast, "a", []byte("x"), michord.PutOptions{})
		fast.Skew(0)

		// The other arc's leader learns of the offset, and then repairs an object of its own.
		key := keyOf(r, leader, "b")
		r.Put(leader, key, []byte("body"), michord.PutOptions{Prefer: michord.PreferSuccessor, Copies: 2})
		r.Put(leader, "a", []byte("y"), michord.PutOptions{})
		r.Must(victim.Crash())
		time.Sleep(2 * simtest.RepairAfter)
		r.Settle()
		added := slices.DeleteFunc(hostsNamed(r, r.Stat(key).Holders), func(h *sim.Host) bool { return h == leader })
		leave(r, added[0])
		r.Want(leader, key, []byte("body"))
	})
}

func TestOrphansOfAFastClockAreReclaimed(t *testing.T) {
	simtest.Run(t, 4, sim.Options{}, func(r simtest.Ring) {
		order := r.Successors("k")
		publisher, holder := order[3], order[2]
		publisher.Skew(365 * 24 * time.Hour)
		// It can reach the holders, but no majority of the arc, and then dies.
		r.Cut(func(from, to int) bool { return from == publisher.Index && to != holder.Index })
		n, ended := publisher.Node(), make(chan error, 1)
		go func() {
			_, err := n.Put(r.T.Context(), "k", strings.NewReader(string(noise.Bytes(held, 1))), michord.PutOptions{Copies: 4})
			ended <- err
		}()
		time.Sleep(time.Second)
		r.Cut(func(from, _ int) bool { return from == publisher.Index }) // so it cannot take its copy back
		crash(r, publisher)
		err := <-ended
		if byName, _ := r.Held(); err == nil || byName[holder.Config.Name] != 1 {
			r.T.Fatalf("the put gave %v, and left %v", err, byName)
		}
		r.Cut(nil)
		wantHeld(r, 0)
		r.Put(holder, "k", []byte("later"), michord.PutOptions{})
		r.Want(order[0], "k", []byte("later"))
	})
}
