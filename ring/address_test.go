package ring

import (
	"fmt"
	"testing"
	"time"

	"github.com/michord/michord/internal/sim/memnet"
)

func TestNewAddressReachesEveryNodeAndOutlastsTheOld(t *testing.T) {
	inWorld(t, func(t *testing.T, w *world) {
		hosts := w.newRing(12)
		mover := hosts[3]
		// It runs at a new address while it still advertises the old one.
		mover.kill()
		mover.advertise, mover.address = memnet.Addr(mover.address), 100
		w.must(mover.start())
		w.waitClosed(hosts, time.Minute)

		before, addr := mover.Self().Incarnation, memnet.Addr(mover.address)
		mover.SetAddr(t.Context(), addr)
		if self := mover.Self(); self.Incarnation <= before || self.Peer.Addr != addr || mover.Peer() != self.Peer {
			t.Fatalf("it is %v at incarnation %d, after %d", self.Peer, self.Incarnation, before)
		}
		reached := func() error {
			for _, h := range hosts {
				if m, _ := h.Member(mover.id); m.Lost || m.Peer.Addr != addr {
					return fmt.Errorf("%s has it at %s, lost: %v", h.name, m.Peer.Addr, m.Lost)
				}
			}
			return nil
		}
		w.within(period, reached)
		w.waitClosed(hosts, 5*time.Second)

		joiner := w.newHost()
		w.must(joiner.start(mover))
		hosts = append(hosts, joiner)
		w.waitClosed(hosts, 10*time.Second)
		w.must(reached())
	})
}
