package subscription_test

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/michord/michord/pointers/internal/state"
	"github.com/michord/michord/pointers/internal/statetest"
	. "github.com/michord/michord/pointers/internal/subscription"
	"github.com/michord/michord/ring"
)

// Messages are delayed and lost, subscribers pause, leaders change, and writes overlap. After
// every step, whatever any subscriber would answer must be the current version.
func TestNoGrantOutlivesItsVersion(t *testing.T) {
	keys, answers, overwrites := []string{"a", "b", "m/c", "m/d"}, 0, 0
	for seed := range uint64(40) {
		runWorld(t, 4, func(w *world) {
			rng := rand.New(rand.NewPCG(seed, 0))
			mirror, member := w.nodes[0], w.nodes[1]
			mirror.cache.SetMirror([]string{"m/"})
			// The member's replica lags the leader's.
			replica, replicaApplied := map[string]*state.Record{}, w.applied
			var writes []pending
			for range 3000 {
				n, key := pick(rng, w.nodes), pick(rng, keys)
				switch step := rng.IntN(1000); {
				case step < 250:
					w.deliverUpdate(n)
				case step < 500:
					w.deliverRequest(n)
				case step < 560:
					w.ask(n, Need{Key: key, Member: n == member})
				case step < 660:
					n.cache.Tick(now())
				case step < 760:
					time.Sleep(time.Duration(rng.IntN(200)) * time.Millisecond)
					statetest.NoError(t, w.table.Tick(w.applied))
					w.flush()
				case step < 785:
					writes = append(writes, w.begin(key, func(write *state.Write) {
						if rng.IntN(3) == 0 {
							write.Put = nil
						} else if rng.IntN(2) == 0 {
							write.Put.Holders = []ring.ID{n.id}
						}
					}))
				case step < 900 && len(writes) > 0:
					if i := rng.IntN(len(writes)); w.table.Ready(writes[i].Write) {
						w.commit(writes[i])
						writes, overwrites = slices.Delete(writes, i, i+1), overwrites+1
					}
				case step < 985:
					for _, key := range keys {
						replica[key], replicaApplied = w.record(key), w.applied
					}
				case step < 989 && len(n.updates) > 0 && n.updates[0].Opened == nil:
					n.updates = n.updates[1:]
				case step < 993 && len(n.requests) > 0:
					n.requests = n.requests[1:]
				case step < 996:
					time.Sleep(time.Duration(rng.IntN(3000)) * time.Millisecond)
				case step < 997:
					w.table.Suspend(time.Second)
				case step < 999:
					w.elect()
					writes = nil
				}
				for _, key := range keys {
					for _, n := range w.nodes {
						if rng.IntN(4) == 0 && w.serves(n, key) {
							answers++
						}
					}
					if held := replica[key]; held != nil && member.cache.Confirms(1, ring.KeyID(key), held, replicaApplied, now()) {
						if current := w.record(key); current == nil || current.Generation != held.Generation {
							t.Fatalf("seed %d: the member answers for %q with generation %d, and the arc has %+v", seed, key, held.Generation, current)
						}
					}
				}
			}
		})
	}
	if answers < 10_000 || overwrites < 1000 {
		t.Errorf("only %d reads were answered, and %d writes committed", answers, overwrites)
	}
}

func TestOnlyAnOverwriteWaits(t *testing.T) {
	runWorld(t, 2, func(w *world) {
		mirror, member := w.nodes[0], w.nodes[1]
		mirror.cache.SetMirror([]string{""})
		w.ask(mirror, Need{})
		w.ask(member, Need{Member: true})
		w.exchange(mirror, member)
		create := w.begin("k", nil)
		if !w.table.Ready(create.Write) {
			t.Error("a creation waits")
		}
		second := w.begin("k", nil)
		if w.table.Ready(second.Write) {
			t.Error("a put behind a creation in flight does not wait")
		}
		if w.exchange(mirror); w.table.Ready(second.Write) {
			t.Error("it does not wait for the member")
		}
		if w.exchange(member); !w.table.Ready(second.Write) {
			t.Error("it waits after all have answered")
		}
		w.commit(create)
		w.exchange(mirror)
		w.wantServes(mirror, "k", false, "between the two")
		w.commit(second)
		w.exchange(mirror)
		w.wantServes(mirror, "k", true, "after both")
	})
}

func TestSilentReaderDelaysOverwritesOnce(t *testing.T) {
	runWorld(t, 1, func(w *world) {
		reader := w.nodes[0]
		for _, key := range []string{"a", "b"} {
			w.put(key, reader)
			w.read(reader, key)
		}
		if waited := w.put("a"); waited < LeaseDuration || waited > 3*time.Second {
			t.Errorf("the first overwrite waited %v", waited)
		}
		if waited := w.put("b"); waited > 0 {
			t.Errorf("the second waited %v", waited)
		}
		w.wantServes(reader, "b", false, "after its pause")
	})
}

// The leader hears this reader, which does not hear the leader and so opens one session after another.
func TestDeafReaderGetsNoFurtherLease(t *testing.T) {
	runWorld(t, 1, func(w *world) {
		reader := w.nodes[0]
		w.put("k", reader)
		w.read(reader, "k")
		w.put("k")
		statetest.NoError(t, w.table.Open(reader.id, Open{Session: 7, Want: []string{"k"}}, w.applied))
		if w.flush(); w.put("k") > 0 {
			t.Error("a second overwrite waited for it")
		}
		w.pass(5*time.Second, reader)
		w.ask(reader, Need{Key: "k"})
		w.pass(2*time.Second, reader)
		w.wantServes(reader, "k", true, "once it hears again")
	})
}

func TestNewLeaderWaitsOnlyIfThereMayBeLeases(t *testing.T) {
	runWorld(t, 1, func(w *world) {
		reader := w.nodes[0]
		w.put("k")
		w.read(reader, "k")
		if w.elect(); w.put("new") > 0 {
			t.Error("a creation waited")
		}
		if waited := w.put("k"); waited < LeaseDuration || waited > 3*time.Second {
			t.Errorf("an overwrite waited %v", waited)
		}
		w.pass(4*time.Second, reader)
		w.read(reader, "k")
		w.table.Suspend(time.Second)
		w.exchange(reader)
		if w.elect(); w.put("k") > 0 {
			t.Error("an overwrite waited although the leases had been given back")
		}
	})
}

func TestLeaseEndsByEitherClockAndGrantAtTheExpiry(t *testing.T) {
	runWorld(t, 1, func(w *world) {
		reader := w.nodes[0]
		w.put("k")
		w.commit(w.begin("brief", func(write *state.Write) { write.TTL = time.Second }))
		w.read(reader, "k")
		w.read(reader, "brief")
		for name, later := range map[string]Instant{
			"monotonic": {Monotonic: time.Now().Add(LeaseDuration), Wall: time.Now().UnixNano()},
			"wall":      {Monotonic: time.Now(), Wall: time.Now().Add(LeaseDuration).UnixNano()},
		} {
			if reader.cache.Lookup(ring.KeyID("k"), later) != nil {
				t.Errorf("the lease does not end by the %s clock", name)
			}
		}
		time.Sleep(time.Second)
		w.wantServes(reader, "k", true, "within the lease")
		w.wantServes(reader, "brief", false, "at its expiry")
	})
}

func TestKeyThatIsOftenOverwrittenGetsNoGrant(t *testing.T) {
	runWorld(t, 1, func(w *world) {
		mirror := w.nodes[0]
		mirror.cache.SetMirror([]string{""})
		w.ask(mirror, Need{})
		for range 10 {
			w.put("k", mirror)
		}
		w.wantServes(mirror, "k", false, "while it is hot")
		if p := w.begin("k", nil); !w.table.Ready(p.Write) {
			t.Error("an overwrite of a hot key waits")
		} else {
			w.commit(p)
		}
		w.pass(5*time.Second, mirror)
		w.wantServes(mirror, "k", true, "once it has cooled")
	})
}

func TestMirrorsAndHoldersAreSentTheirPointers(t *testing.T) {
	runWorld(t, 2, func(w *world) {
		mirror, holder := w.nodes[0], w.nodes[1]
		const count = 1000 // They take several windows.
		for i := range count {
			w.put(fmt.Sprint("m/", i))
		}
		held := func(write *state.Write) { write.Put.Holders = []ring.ID{holder.id} }
		w.commit(w.begin("old", held))
		mirror.cache.SetMirror([]string{"m/"})
		w.ask(mirror, Need{})
		w.ask(holder, Need{})
		w.exchange(mirror, holder)
		w.commit(w.begin("new", held))
		w.exchange(mirror, holder)
		for i := range count {
			w.wantServes(mirror, fmt.Sprint("m/", i), true, "as a mirror")
		}
		w.wantServes(holder, "m/1", false, "without a copy")
		for _, key := range []string{"old", "new"} {
			w.wantServes(holder, key, true, "as a holder")
			w.wantServes(mirror, key, false, "outside its prefix")
		}
	})
}

func TestReaderIsSentNewVersionsOnlyWhileItReadsThem(t *testing.T) {
	runWorld(t, 1, func(w *world) {
		reader := w.nodes[0]
		w.put("k")
		w.read(reader, "k")
		w.put("k", reader)
		w.wantServes(reader, "k", true, "after an overwrite")
		for range 2 {
			w.pass(5*time.Second, reader)
			w.put("k", reader)
		}
		if _, grants := reader.cache.Counts(); grants != 0 || w.put("k") > 0 {
			t.Errorf("it has %d grants on a key that it no longer reads", grants)
		}
		w.pass(70*time.Second, reader)
		if leases, _ := reader.cache.Counts(); leases != 0 || w.machine.Arc.Leased {
			t.Errorf("after a minute it has %d leases, and the flag is %v", leases, w.machine.Arc.Leased)
		}
	})
}

func TestLeasesAreBounded(t *testing.T) {
	cache, opened := NewCache(func(ring.ID, Request) {}), 0
	for i := range 200 {
		if _, isNew := cache.Ask(Need{ArcEnd: statetest.IDAt(byte(i))}, now()); isNew {
			opened++
		}
	}
	if _, isNew := cache.Ask(Need{ArcEnd: statetest.IDAt(250), Member: true}, now()); opened != MaxLeases || !isNew {
		t.Errorf("a node opens %d leases, and one more as a member: %v", opened, isNew)
	}
	runWorld(t, 200, func(w *world) {
		var refused int
		for _, n := range w.nodes {
			if errors.Is(w.table.Open(n.id, Open{Session: 1}, 1), ErrTooMany) {
				refused++
			}
		}
		if refused != 200-128 {
			t.Errorf("a leader refuses %d of 200", refused)
		}
	})
}

// A leader without a lease of its own renews nothing, while its readers open one session after another.
func TestSessionThatIsNeverRenewedLeavesNothingBehind(t *testing.T) {
	runWorld(t, 1, func(w *world) {
		statetest.NoError(t, w.table.Open(w.nodes[0].id, Open{Session: 1}, w.applied))
		for range 2 {
			time.Sleep(time.Minute)
			statetest.NoError(t, w.table.Tick(w.applied))
			w.table.Flush()
		}
		if w.table.Renewing() {
			t.Error("a session that has been removed still waits for its renewal")
		}
	})
}

func TestKeyThatWasNotGrantedIsNotRevoked(t *testing.T) {
	runWorld(t, 1, func(w *world) {
		reader := w.nodes[0]
		var keys []string
		for i := range 200 { // They take more than one window.
			keys = append(keys, fmt.Sprint(i))
			w.put(keys[i])
		}
		w.read(reader, keys[0])
		for _, key := range keys {
			w.ask(reader, Need{Key: key})
			w.deliverRequest(reader)
		}
		w.exchange(reader)
		last := keys[len(keys)-1]
		if w.wantServes(reader, last, false, "past its window"); w.put(last) > 0 {
			t.Error("an overwrite waited for a grant that was never given")
		}
	})
}
