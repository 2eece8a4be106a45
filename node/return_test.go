package node_test

import (
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/sim"
	"github.com/michord/michord/internal/sim/simtest"
)

func TestPowerCutLosesNothingAcknowledged(t *testing.T) {
	simtest.Run(t, 5, sim.Options{DiskLatency: 5 * time.Millisecond}, func(r simtest.Ring) {
		s := fill(r, 40)
		crash(r, r.Up()...)
		for _, h := range r.Hosts() {
			r.Must(h.Start(r.Soon()))
		}
		s.check(r)
		wantWhole(r)
		wantHeld(r, 3*20)
	})
}

func TestEveryNodeReturnsAtANewAddress(t *testing.T) {
	simtest.Run(t, 4, sim.Options{}, func(r simtest.Ring) {
		s := fill(r, 24)
		crash(r, r.Up()...)
		for _, h := range r.Hosts() {
			h.Move()
			r.Must(h.Start(r.Soon()))
		}
		wantWhole(r)
		s.check(r)
	})
}

func TestNodeReturnsWithAnEmptyDisk(t *testing.T) {
	simtest.Run(t, 3, sim.Options{}, func(r simtest.Ring) {
		s, h := fill(r, 24), r.Host(1)
		r.Must(errors.Join(h.Crash(), h.Wipe(), h.Start(r.Soon())))
		s.check(r)
		r.Settle()
		wantHeld(r, 3*12)
		forget(r, h) // the one of that name that does not answer
		wantWhole(r)
		s.check(r)
	})
}

// Its command line has no --join, so it founds a ring of its own at the old address.
func TestFounderWithAnEmptyDiskHarmsNobody(t *testing.T) {
	simtest.Run(t, 4, sim.Options{}, func(r simtest.Ring) {
		s, founder := fill(r, 24), r.Host(0)
		founder.Config.Join = []string{}
		r.Must(errors.Join(founder.Crash(), founder.Wipe(), founder.Start(r.Soon())))
		r.Put(founder, "key-0", []byte("another ring's"), michord.PutOptions{})
		time.Sleep(2 * simtest.RepairAfter)
		for key, body := range s {
			r.Want(r.Host(1), key, body)
		}
		r.Must(founder.Stop())
		r.Settle()
	})
}

func backUp(r simtest.Ring, hosts ...*sim.Host) {
	r.T.Helper()
	for _, h := range hosts {
		r.Must(errors.Join(h.Stop(), h.Backup(), h.Start(r.Soon())))
	}
	r.Settle()
}

func TestOldDiskDoesNotOutvoteAnAcknowledgedWrite(t *testing.T) {
	simtest.Run(t, 3, neverRepair, func(r simtest.Ring) {
		order := r.Successors("k")
		leader, restored, behind := order[0], order[1], order[2]
		r.Put(leader, "k", []byte("old"), michord.PutOptions{})
		backUp(r, restored)
		fill(r, 8)
		time.Sleep(3 * time.Second)
		r.Cut(func(from, to int) bool { return from == leader.Index && to == behind.Index })
		r.Put(leader, "k", []byte("new"), michord.PutOptions{})
		crash(r, leader, restored)
		r.Must(errors.Join(restored.Restore(), restored.Start(r.Soon())))

		// The two are a majority, and neither has the write.
		time.Sleep(2 * time.Minute)
		_, err := behind.Node().Stat(r.T.Context(), "k", michord.StatOptions{})
		r.WantKind(err, michord.ErrUnavailable)
		r.Cut(nil)
		r.Must(leader.Start(r.Soon()))
		r.Settle()
		r.Want(restored, "k", []byte("new"))

		// Having caught up, it counts again, after a restart too.
		crash(r, leader, restored)
		r.Must(restored.Start(r.Soon()))
		r.Want(restored, "k", []byte("new"))
	})
}

func TestOldDiskIsBroughtUpToDate(t *testing.T) {
	for _, count := range []int{2, 3, 5} {
		simtest.Run(t, count, sim.Options{}, func(r simtest.Ring) {
			h := r.Host(1)
			fill(r, 16)
			backUp(r, h)
			s := fill(r, simtest.Scaled(40, 24))
			time.Sleep(3 * time.Second)
			r.Must(errors.Join(h.Crash(), h.Restore(), h.Start(r.Soon())))
			wantWhole(r)
			s.check(r)
			wantHeld(r, int64(min(count, 3)*len(s)/2))
		})
	}
}

func TestWholeRingIsRestoredFromBackups(t *testing.T) {
	simtest.Run(t, 3, sim.Options{}, func(r simtest.Ring) {
		s := fill(r, 24)
		backUp(r, r.Up()...)
		crash(r, r.Up()...)
		for _, h := range r.Hosts() {
			r.Must(errors.Join(h.Restore(), h.Start(r.Soon())))
		}
		wantWhole(r)
		s.check(r)
	})
}

func TestFoundersDiskFromBeforeTheOthersJoined(t *testing.T) {
	simtest.Run(t, 1, sim.Options{}, func(r simtest.Ring) {
		founder := r.Host(0)
		backUp(r, founder)
		r.Add(4)
		s := fill(r, 24)
		r.Must(errors.Join(founder.Crash(), founder.Restore(), founder.Start(r.Soon())))
		time.Sleep(5 * time.Second)
		if err := founder.ClearFailure(); err == nil || !strings.Contains(err.Error(), "old copy") {
			r.T.Errorf("the founder, which takes itself for the whole ring, says %v", err)
		}
		r.Must(founder.Stop())
		r.Settle()
		s.check(r)
	})
}
