package rangeindex

import (
	"context"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/sim/tap"
	"github.com/michord/michord/michordtest"
)

// runPaused runs work with a client that pauses before each call that at selects. It returns
// once nothing else can run. finish resumes the client, and waits for work.
func runPaused(t *testing.T, x *Index, at func(op tap.Op, name string, puts int) bool, work func(*Index)) (finish func()) {
	wake := make(chan struct{})
	sleeper := client(t, x, func(op tap.Op, name string, puts int) error {
		if at(op, name, puts) {
			<-wake
		}
		return nil
	})
	var running sync.WaitGroup
	running.Go(func() { work(sleeper) })
	synctest.Wait()
	return func() {
		close(wake)
		running.Wait()
	}
}

func small(t *testing.T, keys ...int64) *Index {
	x := create(t, new(michordtest.MemStore), Spec{Key: Int, Bits: 4, Block: 2}, Options{})
	must(t, x.Add(t.Context(), numbered(keys...)...))
	return x
}

func putBelowRoot(op tap.Op, name string, _ int) bool {
	return op == tap.Put && name != rootName
}

func TestAnAuthorWhoseSplitAnotherFinishedStillAdds(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		x := small(t, 0, 8)
		finish := runPaused(t, x, putBelowRoot, func(x *Index) { must(t, x.Add(t.Context(), numbered(1)...)) })
		must(t, x.Add(t.Context(), numbered(9)...))
		finish()
		wantKeys(t, x, Query{}, []int64{0, 1, 8, 9})
	})
}

func TestAnAuthorThatSleepsThroughAMergeCreatesNoLeaf(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		x := small(t, 0, 8)
		finish := runPaused(t, x, putBelowRoot, func(x *Index) { must(t, x.Add(t.Context(), numbered(1)...)) })
		remove(t, x, 8)
		time.Sleep(29 * 24 * time.Hour)
		finish()
		wantKeys(t, open(t, x.store, Options{}), Query{}, []int64{0, 1})
		wantTrie(t, x, true)
	})
}

func TestAMergeOfLeavesThatHaveGrownIsCalledOff(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		x := small(t, 0, 1, 8)
		finish := runPaused(t, x, func(op tap.Op, name string, _ int) bool { return op == tap.Put && name == rootName },
			func(x *Index) { remove(t, x, 1) })
		must(t, x.Add(t.Context(), numbered(9)...))
		finish()
		wantTrie(t, x, true)
	})
}

func TestAReaderDoesNotTakeAMergedLeafFromItsMarker(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		x := small(t, 0, 8)
		author := client(t, x, func(_ tap.Op, name string, puts int) error {
			if name == rootName && puts == 2 {
				return errKilled
			}
			return nil
		})
		wantKind(t, author.Add(t.Context(), numbered(1)...), "", "killed")
		finish := runPaused(t, x, func(_ tap.Op, name string, _ int) bool { return name == ".0" },
			func(x *Index) { wantKeys(t, x, Query{To: IntKey(7)}, []int64{0, 1}) })
		remove(t, x, 8)
		finish()
	})
}

func TestAChangeThatIsPartlyMadeIsUncertain(t *testing.T) {
	x := sixtyFour(t, new(michordtest.MemStore), 0)
	full := client(t, x, func(op tap.Op, name string, _ int) error {
		if op == tap.Put && name == "5." {
			return michord.ErrUnavailable.Errorf("no leader")
		}
		return nil
	})
	_, err := full.Remove(t.Context(), numbered(21)...)
	wantKind(t, err, michord.ErrUnavailable, "no leader")
	_, err = full.Remove(t.Context(), numbered(0, 21)...)
	wantKind(t, err, michord.ErrUncertain, "partly made")
}

func TestAWriteHasAtMostAWindowOfCallsInFlight(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		x := create(t, new(michordtest.MemStore), Spec{Key: Int, Bits: 10, Block: 1}, Options{})
		must(t, x.Add(t.Context(), numbered(0, 512)...))
		var inFlight atomic.Int64
		var over atomic.Bool
		writer := open(t, tap.Tap{Store: x.store, Around: func(_ context.Context, _ tap.Call, do func() error) error {
			if inFlight.Add(1) > maxInFlight {
				over.Store(true)
			}
			defer inFlight.Add(-1)
			time.Sleep(trip)
			return do()
		}}, Options{})
		if must(t, writer.Add(t.Context(), numbered(upTo(1024, 1)...)...)); over.Load() {
			t.Errorf("over %d calls were in flight", maxInFlight)
		}
	})
}

func TestAMergeTakesOverOnlyTheFreezeOfAnEarlierOne(t *testing.T) {
	for _, later := range []bool{false, true} {
		x := small(t, 0, 1, 8)
		o, tree := x.newOp(t.Context()), new(trie)
		marker, err := tree.put(o, node{state: merging, generation: nodesOf(t, x)[label{}].generation})
		must(t, err)
		token := marker.generation - 1
		if later {
			token += 2
		}
		putNode(t, x, ".0", node{state: frozen, era: 1, merge: token})
		_, whole, err := tree.freeze(o, marker)
		if must(t, err); !later {
			token = marker.generation
		}
		if got := nodesOf(t, x)[oneBit[0]].merge; whole == later || got != token {
			t.Errorf("after a later merge (%v): frozen whole is %v, and the token %d, want %d", later, whole, got, token)
		}
	}
}

func TestALeafLeftFrozenOutlastsItsParentsTombstone(t *testing.T) {
	x := small(t, 0)
	must(t, x.Add(t.Context(), numbered(1)...))
	putNode(t, x, ".00", node{state: frozen, entries: []entry{x.entry(numbered(2)[0])}})
	wantKeys(t, open(t, x.store, Options{Lookup: LookupParallel}), Query{From: IntKey(2), To: IntKey(2)}, nil)
	x.structure.(*pht).hints.noteLeaf(numberLabel(0, 2))
	wantKeys(t, x, Query{To: IntKey(3)}, []int64{0, 1})
}
