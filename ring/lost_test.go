package ring

import (
	"fmt"
	"testing"
	"time"
)

func TestHealedPartitionBecomesOneRing(t *testing.T) {
	const count = 12
	for name, apart := range map[string]func(position int) bool{
		"one node":        func(i int) bool { return i == 0 },
		"two arcs":        func(i int) bool { return i < count/2 },
		"alternate nodes": func(i int) bool { return i%2 == 0 },
	} {
		t.Run(name, func(t *testing.T) {
			inWorld(t, func(t *testing.T, w *world) {
				hosts := w.newRing(count)
				side, halves := map[int]bool{}, map[bool][]*host{}
				for i, h := range hosts {
					side[h.address], halves[apart(i)] = apart(i), append(halves[apart(i)], h)
				}
				w.net.Block(func(from, to int) bool { return side[from] != side[to] })
				for _, half := range halves {
					w.waitClosed(half, time.Minute)
					w.checkLookups(half, 5)
				}
				time.Sleep(time.Minute)

				w.net.Block(nil)
				t.Logf("the halves were one after %v", w.waitClosed(hosts, maxProbePause))
				w.waitForFingers(hosts, time.Minute)
				w.checkLookups(hosts, 5)
			})
		})
	}
}

func TestRestartWithoutSeeds(t *testing.T) {
	for _, moved := range []bool{false, true} {
		for _, away := range []time.Duration{0, time.Minute} {
			t.Run(fmt.Sprintf("moved %v, away %v", moved, away), func(t *testing.T) {
				inWorld(t, func(t *testing.T, w *world) {
					hosts := w.newRing(12)
					h := hosts[5]
					h.kill()
					time.Sleep(away)
					if moved {
						h.address = 100
					}
					w.must(h.start())
					w.waitClosed(hosts, 15*time.Second)
					for _, other := range hosts {
						if m, _ := other.Member(h.id); m.Lost || m.Peer != h.Peer() {
							t.Errorf("%s has it at %s, and Lost is %v", other.name, m.Peer.Addr, m.Lost)
						}
					}
					w.checkLookups(hosts, 5)
				})
			})
		}
	}
}

func TestWholeRingRestartsWithoutSeeds(t *testing.T) {
	inWorld(t, func(_ *testing.T, w *world) {
		hosts := w.newRing(12)
		time.Sleep(2 * savePausePerRoute)
		for _, h := range hosts {
			h.kill()
		}
		for _, h := range hosts {
			w.must(h.start())
			time.Sleep(5 * time.Second) // long enough to give the others up
		}
		w.waitClosed(hosts, time.Minute)
		w.checkLookups(hosts, 5)
	})
}

func TestSeedFindsARingWhoseAddressesAllChanged(t *testing.T) {
	inWorld(t, func(_ *testing.T, w *world) {
		hosts := w.newRing(3)
		for _, h := range hosts {
			h.kill()
			h.address += 100
		}
		for _, h := range hosts {
			w.must(h.start(hosts[0]))
		}
		w.waitClosed(hosts, time.Minute)
		w.checkLookups(hosts, 5)
	})
}
