package rangeindex

import (
	"context"
	"errors"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/sim/tap"
	"github.com/michord/michord/michordtest"
)

// client opens x again. Before each call it asks before, with the node's name and
// the number of puts that the client has begun there, and an error refuses the call.
func client(t *testing.T, x *Index, before func(op tap.Op, name string, puts int) error) *Index {
	var mu sync.Mutex
	puts := map[string]int{}
	return open(t, tap.Tap{Store: x.store, Around: func(_ context.Context, call tap.Call, do func() error) error {
		name := strings.TrimPrefix(call.Key, x.prefix)
		mu.Lock()
		if call.Op == tap.Put {
			puts[name]++
		}
		count := puts[name]
		mu.Unlock()
		if err := before(call.Op, name, count); err != nil {
			return err
		}
		return do()
	}}, Options{})
}

var errKilled = errors.New("killed")

func remove(t *testing.T, x *Index, keys ...int64) {
	t.Helper()
	_, err := x.Remove(t.Context(), numbered(keys...)...)
	must(t, err)
}

func TestASplitLeftForAMonthDoesNotUndoAMergeBelowIt(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		x := create(t, new(michordtest.MemStore), Spec{Key: Int, Bits: 4, Block: 2}, Options{})
		must(t, x.Add(t.Context(), numbered(0, 4)...))
		// The author creates .0, .00, .01 and .1, and dies before its last put.
		author := client(t, x, func(_ tap.Op, name string, puts int) error {
			if name == rootName && puts == 2 {
				return errKilled
			}
			return nil
		})
		wantKind(t, author.Add(t.Context(), numbered(1, 5, 8, 9)...), "", "killed")

		wantKeys(t, x, Query{}, []int64{0, 1, 4, 5, 8, 9}) // so x has hints, and passes the marker by
		must(t, x.Add(t.Context(), numbered(1)...))
		remove(t, x, 4, 5) // .00 and .01 merge
		want := []int64{0, 1, 8, 9}
		wantKeys(t, open(t, x.store, Options{}), Query{}, want)

		time.Sleep(tombstoneTTL + time.Hour) // with no operation under way
		wantKeys(t, open(t, x.store, Options{}), Query{}, want)
		_, err := x.Repair(t.Context())
		must(t, err)
		for _, options := range everyLookup {
			wantKeys(t, open(t, x.store, options), Query{}, want)
		}
		wantTrie(t, x, true)
	})
}

func TestALateMergeDoesNotTakeWhatAnEarlierOneLeftFrozen(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		x := create(t, new(michordtest.MemStore), Spec{Key: Int, Bits: 4, Block: 2}, Options{})
		must(t, x.Add(t.Context(), numbered(0, 1, 4)...)) // .00 has 0 and 1, and .01 has 4
		var running sync.WaitGroup

		// One writer finds that .00 and .01 fit, and sleeps before it gets their parent.
		var removed atomic.Bool
		wakeMerger := make(chan struct{})
		merger := client(t, x, func(op tap.Op, name string, _ int) error {
			if op == tap.Put {
				removed.Store(true)
			} else if name == ".0" && removed.Load() {
				<-wakeMerger
			}
			return nil
		})
		running.Go(func() { remove(t, merger, 1) })
		synctest.Wait()

		// Another merges them, and dies before it makes them tombstones.
		must(t, x.Add(t.Context(), numbered(5)...))
		remove(t, client(t, x, func(op tap.Op, name string, puts int) error {
			if op == tap.Put && (name == ".00" && puts == 2 || name == ".01" && puts == 3) {
				return errKilled
			}
			return nil
		}), 5)
		remove(t, x, 0) // .0 and .1 merge
		must(t, x.Add(t.Context(), numbered(2)...))

		// The root splits again, and .0 is created before its children.
		wakeSplitter := make(chan struct{})
		splitter := client(t, x, func(op tap.Op, name string, _ int) error {
			if op == tap.Put && (name == ".00" || name == ".01") {
				<-wakeSplitter
			}
			return nil
		})
		running.Go(func() { must(t, splitter.Add(t.Context(), numbered(6, 8)...)) })
		synctest.Wait()
		close(wakeMerger)
		synctest.Wait()
		close(wakeSplitter)
		running.Wait()

		for _, options := range everyLookup {
			wantKeys(t, open(t, x.store, options), Query{}, []int64{2, 4, 6, 8})
		}
	})
}

func TestAnUnreachableMarkerIsNotTakenForALostLeaf(t *testing.T) {
	for name, ttl := range map[string]time.Duration{"hard": 0, "soft": time.Hour} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				x := create(t, new(michordtest.MemStore), Spec{Key: Int, Bits: 4, Block: 2, TTL: ttl}, Options{})
				must(t, x.Add(t.Context(), numbered(0, 4)...))
				// The author creates all but .00, which is to have key 0.
				author := client(t, x, func(op tap.Op, name string, _ int) error {
					if op == tap.Put && name == ".00" {
						return errKilled
					}
					return nil
				})
				wantKind(t, author.Add(t.Context(), numbered(5)...), "", "killed")

				err := open(t, unreachable(x, rootName), Options{}).Add(t.Context(), numbered(1)...)
				wantKeys(t, open(t, x.store, Options{}), Query{To: IntKey(0)}, []int64{0})
				wantKind(t, err, michord.ErrUnavailable, "no holder")
			})
		})
	}
}

func TestAWriteThatADropOvertakesLeavesNothing(t *testing.T) {
	for _, kind := range []Kind{PHT, DAST, DST} {
		t.Run(string(kind), func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				x := create(t, new(michordtest.MemStore), Spec{Key: Int, Kind: kind}, Options{})
				wake, added := make(chan struct{}), make(chan error)
				writer := client(t, x, func(op tap.Op, _ string, _ int) error {
					if op == tap.Put {
						<-wake
					}
					return nil
				})
				go func() { added <- writer.Add(t.Context(), numbered(5)...) }()
				synctest.Wait()
				must(t, Drop(t.Context(), x.store, "test"))
				close(wake)
				err := <-added
				if page, _ := x.store.List(t.Context(), michord.ListOptions{}); len(page.Objects) > 0 {
					t.Errorf("the add returned %v, and left %d objects", err, len(page.Objects))
				}
			})
		})
	}
}

func TestAQueryThatADropOvertakesIsWholeOrFails(t *testing.T) {
	for _, kind := range []Kind{PHT, DAST, DST} {
		x := create(t, new(michordtest.MemStore), Spec{Key: Int, Bits: 8, Block: 4, Kind: kind}, Options{})
		must(t, x.Add(t.Context(), numbered(upTo(256, 1)...)...))
		drop := sync.OnceValue(func() error { return Drop(t.Context(), x.store, "test") })
		report, err := x.Query(t.Context(), Query{Sequential: true}, func(Item) error { return drop() })
		if err == nil && report.Count != 256 {
			t.Errorf("a %s gave %d items of 256, and no error", kind, report.Count)
		}
	}
}

func TestASlowAddDoesNotShortenTheLifeOfALaterOne(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const ttl = time.Minute
		x := create(t, new(michordtest.MemStore), Spec{Key: Int, TTL: ttl}, Options{})
		wake, added := make(chan struct{}), make(chan error)
		slow := client(t, x, func(op tap.Op, _ string, _ int) error {
			if op == tap.Put {
				<-wake
			}
			return nil
		})
		go func() { added <- slow.Add(t.Context(), numbered(5)...) }()
		time.Sleep(ttl)
		must(t, x.Add(t.Context(), numbered(5)...))
		close(wake)
		must(t, <-added)
		wantKeys(t, x, Query{}, []int64{5})
	})
}
