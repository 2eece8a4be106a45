package ring

import (
	"errors"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/sim/memnet"
	"github.com/michord/michord/internal/tasks"
	"github.com/michord/michord/internal/wire"
)

// Each node's seed is itself still joining, and the first starts last.
func TestManyJoinAtOnceThroughEachOther(t *testing.T) {
	inWorld(t, func(_ *testing.T, w *world) {
		for range 32 {
			w.newHost()
		}
		w.must(errors.Join(tasks.Map(w.hosts, len(w.hosts), func(h *host) error {
			if h.address == 0 {
				time.Sleep(2 * time.Second)
				return h.start()
			}
			return h.start(w.hosts[h.address/2])
		})...))
		w.waitClosed(w.hosts, 15*time.Second)
		w.checkLookups(w.hosts, 5)
	})
}

func TestRefusedJoinerLeavesTheRingUnharmed(t *testing.T) {
	for _, c := range []struct {
		name, why string
		spoil     func(joiner, member *host)
	}{
		{"unreachable address", "set --advertise", func(joiner, _ *host) { joiner.advertise = memnet.Addr(999) }},
		{"another node's address", "answers there", func(joiner, member *host) { joiner.advertise = member.Peer().Addr }},
		{"taken name", "is already named", func(joiner, member *host) { joiner.name = member.name }},
	} {
		t.Run(c.name, func(t *testing.T) {
			inWorld(t, func(t *testing.T, w *world) {
				hosts := w.newRing(5)
				joiner := w.newHost()
				c.spoil(joiner, hosts[3])
				began := time.Now()
				err := joiner.start(hosts[0])
				if !errors.Is(err, michord.ErrInvalid) || !strings.Contains(err.Error(), c.why) || time.Since(began) > 10*time.Second {
					t.Fatalf("after %v got %v, want a prompt refusal that says %q", time.Since(began), err, c.why)
				}
				for range 10 {
					w.must(closed(hosts))
					time.Sleep(period)
				}
				wantUnknown(t, hosts, []*host{joiner})

				joiner.name, joiner.advertise = "corrected", ""
				w.must(joiner.start(hosts[0]))
				w.waitClosed(w.hosts, 10*time.Second)
			})
		})
	}
}

func wantUnknown(t *testing.T, hosts, outsiders []*host) {
	t.Helper()
	for _, h := range hosts {
		for _, outsider := range outsiders {
			if _, known := h.Member(outsider.id); known {
				t.Errorf("%s has a route to %s", h.name, outsider.name)
			}
		}
	}
}

func TestDeadNodesNameCanBeTaken(t *testing.T) {
	inWorld(t, func(_ *testing.T, w *world) {
		hosts := w.newRing(4)
		hosts[3].kill()
		replacement := w.newHost()
		replacement.name = hosts[3].name
		w.must(replacement.start(hosts[0]))
		w.waitClosed(slices.Concat(hosts[:3], []*host{replacement}), 30*time.Second)
	})
}

func TestJoinNeedsOneLiveSeed(t *testing.T) {
	inWorld(t, func(t *testing.T, w *world) {
		hosts := w.newRing(2)
		absent, joiner := w.newHost(), w.newHost()
		if err := joiner.start(absent); err == nil || !strings.Contains(err.Error(), memnet.Addr(absent.address)) {
			t.Fatalf("got %v, want an error that names the seed", err)
		}
		w.must(joiner.start(absent, hosts[0]))
		w.waitClosed(append(hosts, joiner), 10*time.Second)
	})
}

func TestTwoRingsNeverMix(t *testing.T) {
	inWorld(t, func(t *testing.T, w *world) {
		ours, theirs := w.newRing(4), w.newRing(4)
		if _, err := ours[0].Probe(t.Context(), theirs[0].Peer()); !errors.Is(err, wire.ErrOtherRing) {
			t.Errorf("a probe of the other ring: %v", err)
		}
		// One of ours comes back alone, at the address of a dead node of theirs
		// and with seeds in their ring.
		for _, h := range ours {
			h.kill()
		}
		theirs[3].kill()
		ours[0].address, theirs = theirs[3].address, theirs[:3]
		w.must(ours[0].start(theirs...))
		time.Sleep(2 * maxProbePause)
		w.must(closed(ours[:1]))
		w.must(closed(theirs))
		wantUnknown(t, theirs, ours)
		wantUnknown(t, ours[:1], theirs)
	})
}
