package ring

import (
	"errors"
	"fmt"
	"log/slog"
	"os"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/tasks"
	"github.com/michord/michord/internal/wire"
)

// oldRing starts a ring whose nodes support level 1 alone, as do the hosts made later.
func (w *world) oldRing(count int) []*host {
	w.t.Helper()
	w.topLevel = 1
	return w.newRing(count)
}

func (w *world) upgrade(hosts ...*host) {
	w.t.Helper()
	for _, h := range hosts {
		h.kill()
		h.topLevel = wire.TopLevel
		w.must(h.start())
	}
}

func atLevel(hosts []*host, level int) error {
	for _, h := range hosts {
		if h.Ring != nil && h.Level() != level {
			return fmt.Errorf("%s is at level %d, want %d", h.name, h.Level(), level)
		}
	}
	return nil
}

// waitForTopLevel waits until the running hosts are at the top level.
func (w *world) waitForTopLevel(hosts []*host, limit time.Duration) time.Duration {
	w.t.Helper()
	return w.within(limit, func() error { return atLevel(hosts, wire.TopLevel) })
}

// wantLevelUnchanged waits for longer than anything that the rise waits for.
func (w *world) wantLevelUnchanged(hosts []*host) {
	w.t.Helper()
	time.Sleep(loneWait + 10*period)
	w.must(atLevel(hosts, 1))
}

// wantAdvice waits until Require on each host ends with these words.
func (w *world) wantAdvice(hosts []*host, advice string) {
	w.t.Helper()
	w.within(time.Minute, func() error {
		for _, h := range hosts {
			if err := h.Require(wire.TopLevel); !errors.Is(err, michord.ErrUnavailable) || !strings.HasSuffix(err.Error(), ": "+advice) {
				return fmt.Errorf("%s says %q, want it to end with %q", h.name, fmt.Sprint(err), advice)
			}
		}
		return nil
	})
}

func (w *world) forget(via, lost *host) {
	w.t.Helper()
	m, known := via.Member(lost.id)
	if !known {
		w.t.Fatalf("%s does not know %s", via.name, lost.name)
	}
	w.must(via.Ban(w.t.Context(), []Node{m.Node}))
}

// backUp copies a host's directory, and returns a function that stops the host and
// puts the copy back.
func (w *world) backUp(h *host) (restore func()) {
	w.t.Helper()
	h.kill()
	backup := w.t.TempDir()
	w.must(errors.Join(os.CopyFS(backup, os.DirFS(h.dir)), h.start()))
	return func() {
		h.kill()
		h.dir = backup
	}
}

// waitPrepared waits until every host has prepared, and none has risen yet.
func (w *world) waitPrepared(hosts []*host) {
	w.t.Helper()
	unprepared := func(h *host) bool { return h.knownLevels() != levelState{Level: 1, Next: wire.TopLevel} }
	for began := time.Now(); slices.ContainsFunc(hosts, unprepared); time.Sleep(testRTT / 10) {
		if time.Since(began) > time.Minute {
			w.t.Fatal("the hosts were never all prepared")
		}
	}
}

func wantRefusal(t *testing.T, err error) {
	t.Helper()
	if !errors.Is(err, michord.ErrUnauthorized) || !strings.Contains(err.Error(), "feature level") || !strings.Contains(err.Error(), "run a newer one") {
		t.Fatalf("got %v, want a refusal that names the feature level", err)
	}
}

func TestNewRingStartsAtTheTopLevel(t *testing.T) {
	inWorld(t, func(_ *testing.T, w *world) {
		founder, joiner := w.newHost(), w.newHost()
		w.must(founder.start())
		w.must(joiner.start(founder))
		w.must(errors.Join(atLevel(w.hosts, wire.TopLevel), founder.Require(wire.TopLevel), joiner.Require(wire.TopLevel)))
	})
}

func TestLevelRisesAfterTheLastUpgrade(t *testing.T) {
	inWorld(t, func(t *testing.T, w *world) {
		hosts := w.oldRing(5)
		restore := w.backUp(hosts[2])
		w.upgrade(hosts[:4]...)
		w.wantLevelUnchanged(hosts)
		w.wantAdvice(hosts[:4], "upgrade "+hosts[4].name)

		// A mixed ring admits both versions, through either.
		older, newer := w.newHost(), w.newHost()
		newer.topLevel = wire.TopLevel
		w.must(errors.Join(older.start(hosts[0]), newer.start(hosts[4])))
		w.upgrade(hosts[4])
		w.wantLevelUnchanged(w.hosts)
		w.wantAdvice(append(hosts, newer), "upgrade "+older.name)

		w.upgrade(older)
		w.waitForTopLevel(w.hosts, 10*time.Second)
		w.must(newer.Require(wire.TopLevel))
		wantRefusal(t, w.newHost().start(hosts[1]))

		restore()
		var log strings.Builder
		hosts[2].topLevel, hosts[2].log = 1, slog.New(slog.NewTextHandler(&log, nil))
		w.must(hosts[2].start())
		_, err := hosts[2].Probe(t.Context(), hosts[3].Peer())
		wantRefusal(t, err)
		w.waitClosed(slices.DeleteFunc(slices.Clone(w.hosts), func(h *host) bool { return h == hosts[2] || h.Ring == nil }), time.Minute)

		time.Sleep(warnAfter / 2)
		hosts[2].kill()
		if got := strings.Count(log.String(), "run a newer one"); got != 1 {
			t.Errorf("the refused node's log gives the reason %d times, want once:\n%s", got, &log)
		}

		// The new version catches up from the old copy.
		w.upgrade(hosts[2])
		w.waitForTopLevel(w.hosts, 5*time.Second)

		for _, h := range w.hosts {
			h.kill()
		}
		w.must(hosts[0].start())
		w.must(atLevel(hosts, wire.TopLevel))
		wantRefusal(t, w.newHost().start(hosts[0]))
	})
}

func TestLostMemberHoldsTheLevelBack(t *testing.T) {
	for _, upgraded := range []bool{false, true} {
		t.Run(fmt.Sprint("upgraded=", upgraded), func(t *testing.T) {
			inWorld(t, func(_ *testing.T, w *world) {
				hosts := w.oldRing(4)
				lost := hosts[3]
				if upgraded {
					w.upgrade(lost)
				}
				lost.kill()
				w.waitClosed(hosts[:3], time.Minute)
				// A node that joins after the loss has never known the lost one.
				late := w.newHost()
				w.must(late.start(hosts[0]))
				rest := []*host{hosts[0], hosts[1], hosts[2], late}
				w.upgrade(rest...)
				w.wantLevelUnchanged(rest)
				w.wantAdvice(rest, "start the new version on, or forget, "+lost.name)
				w.forget(late, lost)
				w.waitForTopLevel(rest, 10*time.Second)
			})
		})
	}
}

// The ring is upgraded by replacing its nodes, so none that knew the lost one is ever polled.
func TestLostMemberOutlastsTheNodesThatKnewIt(t *testing.T) {
	inWorld(t, func(_ *testing.T, w *world) {
		hosts := w.oldRing(3)
		old, lost := hosts[:2], hosts[2]
		lost.kill()
		w.waitClosed(old, time.Minute)
		w.topLevel = wire.TopLevel
		replacements := []*host{w.newHost(), w.newHost()}
		w.must(errors.Join(replacements[0].start(old[0]), replacements[1].start(old[1])))
		w.waitClosed(slices.Concat(old, replacements), time.Minute)
		for _, h := range old {
			w.forget(h, h)
			h.kill()
		}
		w.wantLevelUnchanged(replacements)
		w.wantAdvice(replacements, "start the new version on, or forget, "+lost.name)
		w.must(lost.start())
		w.waitClosed(append(replacements, lost), 2*time.Minute)
		w.upgrade(lost)
		w.waitForTopLevel(w.hosts, 10*time.Second)
	})
}

func TestLostMembersAreNotPrunedBelowTheTopLevel(t *testing.T) {
	inWorld(t, func(t *testing.T, w *world) {
		h := w.oldRing(1)[0]
		w.upgrade(h)
		for i := range maxLost + 10 {
			h.Watch(wire.Peer{ID: KeyID(fmt.Sprint(i)), Addr: "nowhere.invalid:7400"})
		}
		time.Sleep(5 * period)
		if got := len(h.Blockers().Lost); got != maxLost+10 {
			t.Errorf("it remembers %d lost nodes of %d", got, maxLost+10)
		}
		if advice := h.Blockers().Advice(); !strings.HasSuffix(advice, fmt.Sprint("and ", maxLost+10-maxNamed, " more")) {
			t.Errorf("the advice is not cut short: %.300s", advice)
		}
	})
}

func TestPartitionHoldsTheLevelBack(t *testing.T) {
	inWorld(t, func(_ *testing.T, w *world) {
		hosts := w.oldRing(6)
		w.upgrade(hosts[1:]...)
		beyond := func(address int) bool {
			return address == hosts[4].address || address == hosts[5].address || address >= len(hosts)
		}
		w.net.Block(func(from, to int) bool { return beyond(from) != beyond(to) })
		w.upgrade(hosts[0])
		w.waitClosed(hosts[4:], time.Minute)
		older := w.newHost()
		w.must(older.start(hosts[5]))
		w.wantLevelUnchanged(w.hosts)
		w.net.Block(nil)
		w.wantLevelUnchanged(w.hosts)
		w.upgrade(older)
		w.waitForTopLevel(w.hosts, 10*time.Second)
	})
}

// The first node polls three seconds after its start. The join begins at each
// half of a round trip from well before that until after the rise.
func TestOlderJoinerHoldsTheLevelBackOrIsRefused(t *testing.T) {
	var admitted, refused int
	for offset := -8 * testRTT; offset <= 3*testRTT; offset += testRTT / 2 {
		inWorld(t, func(t *testing.T, w *world) {
			hosts := w.oldRing(3)
			w.upgrade(hosts[2], hosts[1], hosts[0])
			time.Sleep(answerTimeout + offset)
			joiner := w.newHost()
			err := joiner.start(hosts[1+(admitted+refused)%2])
			if err != nil {
				refused++
				wantRefusal(t, err)
				w.waitForTopLevel(hosts, 10*time.Second)
				wantUnknown(t, hosts, []*host{joiner})
				return
			}
			admitted++
			time.Sleep(5 * period)
			w.must(atLevel(w.hosts, 1))
			w.waitClosed(w.hosts, 10*time.Second)
			w.upgrade(joiner)
			w.waitForTopLevel(w.hosts, 10*time.Second)
		})
	}
	if admitted == 0 || refused == 0 {
		t.Errorf("%d joiners were admitted and %d refused, so the joins did not straddle the rise", admitted, refused)
	}
}

// The seed admits it while still old, and it completes its join only once the ring has prepared.
func TestOlderJoinerThatWasAdmittedLongAgoIsRefused(t *testing.T) {
	inWorld(t, func(t *testing.T, w *world) {
		hosts := w.oldRing(3)
		joiner := w.newHost()
		w.must(joiner.start()) // a ring of its own, so that the test can take the steps of a join
		admitted, err := admitCall.Do(t.Context(), joiner.cfg.Endpoint, hosts[1].Peer(), joiner.Self().Node)
		w.must(err)
		w.upgrade(hosts[2], hosts[1], hosts[0])
		w.waitPrepared(hosts)
		hosts[0].kill()

		w.within(time.Minute, func() error {
			if err = joiner.completeJoin(t.Context(), admitted); err == nil || errors.Is(err, michord.ErrUnauthorized) {
				return nil
			}
			return err
		})
		wantRefusal(t, err)
		wantUnknown(t, hosts[1:], []*host{joiner})
	})
}

// The endpoint lets a request in just before the rise, and its handler runs just after.
func TestOlderJoinerThatIsServedAfterTheRiseIsRefused(t *testing.T) {
	inWorld(t, func(t *testing.T, w *world) {
		hosts := w.oldRing(2)
		joiner := w.newHost()
		w.must(joiner.start())
		w.upgrade(hosts...)
		w.waitForTopLevel(hosts, 10*time.Second)
		self := joiner.Self().Node
		_, err := admitCall.Do(t.Context(), joiner.cfg.Endpoint, hosts[0].Peer(), self) // which makes the link
		wantRefusal(t, err)

		hosts[0].serveUpdates(joiner.id, []memberUpdate{{Node: self}})
		wantUnknown(t, hosts, []*host{joiner})
		_, err = hosts[0].serveHeartbeat(t.Context(), joiner.id, heartbeat{From: self})
		wantRefusal(t, err)
	})
}

func TestRiseOutlivesTheNodeThatBeganIt(t *testing.T) {
	for _, returns := range []bool{true, false} {
		t.Run(fmt.Sprint("returns=", returns), func(t *testing.T) {
			inWorld(t, func(t *testing.T, w *world) {
				hosts := w.oldRing(4)
				w.upgrade(hosts...)
				w.waitPrepared(hosts)
				hosts[0].kill()
				w.wantLevelUnchanged(hosts)

				// What each has promised outlasts a restart, and binds the nodes that join through it.
				w.upgrade(hosts[1:]...)
				wantRefusal(t, w.newHost().start(hosts[1]))
				newer := w.newHost()
				newer.topLevel = wire.TopLevel
				w.must(newer.start(hosts[1]))
				wantRefusal(t, w.newHost().start(newer))

				if returns {
					w.must(hosts[0].start())
				} else {
					w.forget(hosts[2], hosts[0])
				}
				w.waitForTopLevel(w.hosts, 10*time.Second)
			})
		})
	}
}

func TestCopyFromBeforeTheOthersJoinedDoesNotRiseAlone(t *testing.T) {
	inWorld(t, func(_ *testing.T, w *world) {
		founder := w.oldRing(1)[0]
		restore := w.backUp(founder)
		older := w.newHost()
		w.must(older.start(founder))
		restore()
		time.Sleep(20 * maxProbePause) // by when it is probed least often
		w.upgrade(founder)
		w.wantLevelUnchanged(w.hosts)
		w.forget(founder, older)
		w.waitForTopLevel(w.hosts[:1], 10*time.Second)
	})
}

func TestLevelRisesWhereNoTableHasTheWholeRing(t *testing.T) {
	inWorld(t, func(t *testing.T, w *world) {
		w.maxRoutes = 14
		hosts := w.oldRing(24)
		w.waitForFingers(hosts, time.Minute)
		i := slices.IndexFunc(hosts, func(h *host) bool { _, known := hosts[0].Member(h.id); return !known })
		w.upgrade(slices.Concat(hosts[:i], hosts[i+1:])...)
		time.Sleep(20 * period)
		w.must(atLevel(hosts, 1))
		w.upgrade(hosts[i])
		w.waitForTopLevel(hosts, repollAfter+10*time.Second)
	})
}

func TestPollOfAgreeingTablesCarriesNoMembers(t *testing.T) {
	inWorld(t, func(t *testing.T, w *world) {
		hosts := w.newRing(12)
		var known memberDigests
		for _, h := range hosts[1:] {
			known.add(h.id)
		}
		isFirst := func(c contact) bool { return c.Peer.ID == hosts[0].id }
		if got := hosts[5].membersBeyond(known); !slices.ContainsFunc(got, isFirst) || len(got) > len(hosts)/2 {
			t.Errorf("a poll that lacks one member was told of %v", got)
		}
		known.add(hosts[0].id)
		if got := hosts[5].membersBeyond(known); len(got) != 0 {
			t.Errorf("a poll that lacks no member was told of %v", got)
		}
	})
}

// hangingDisk makes each flush wait while hung is set.
type hangingDisk struct {
	quickDisk
	hung *atomic.Bool
}

func (d hangingDisk) Flush(*os.File) error {
	for d.hung.Load() {
		time.Sleep(period)
	}
	return nil
}

func TestLevelWaitsForTheDiskAndHeartbeatsDoNot(t *testing.T) {
	inWorld(t, func(t *testing.T, w *world) {
		var hung atomic.Bool
		defer hung.Store(false)
		hosts := w.oldRing(3)
		slow := hosts[1]
		restore := w.backUp(slow)
		slow.device = hangingDisk{hung: &hung}

		// It cannot record that it has prepared, so the level stays.
		w.upgrade(hosts...)
		hung.Store(true)
		w.wantLevelUnchanged(hosts)
		w.must(closed(hosts))
		hung.Store(false)
		w.waitForTopLevel(hosts, 10*time.Second)

		// It hears of a level that it cannot record.
		restore()
		w.net.Block(func(from, to int) bool { return from == slow.address || to == slow.address })
		w.must(slow.start())
		hung.Store(true)
		w.net.Block(nil)
		w.waitClosed(hosts, time.Minute)
		w.wantLevelUnchanged([]*host{slow})
		changed := tasks.NewTrigger()
		slow.Notify(changed)
		hung.Store(false)
		select {
		case <-changed:
			w.must(atLevel(hosts, wire.TopLevel))
		case <-time.After(time.Minute):
			t.Error("the trigger did not fire")
		}
	})
}

func TestLevelAboveTheTopIsRefused(t *testing.T) {
	inWorld(t, func(t *testing.T, w *world) {
		// A later version would refuse this one itself. Here the ring's word is enough.
		future := w.newHost()
		future.topLevel = wire.TopLevel + 1
		w.must(future.start())
		future.cfg.Endpoint.RequireLevel(wire.TopLevel, "")
		wantRefusal(t, w.newHost().start(future))

		future.kill()
		future.topLevel = wire.TopLevel
		want := fmt.Sprintf("needs feature level %d, and this michord supports up to level %d: run a newer one", wire.TopLevel+1, wire.TopLevel)
		if err := future.start(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("its directory gave %v, want a refusal that says %q", err, want)
		}
	})
}
