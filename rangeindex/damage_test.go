package rangeindex

import (
	"context"
	"errors"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/sim/tap"
	"github.com/michord/michord/michordtest"
)

// sixtyFour is a PHT of the keys 0 to 63, with 16 leaves at depth 4.
func sixtyFour(t *testing.T, store michord.Store, ttl time.Duration) *Index {
	x := create(t, store, Spec{Key: Int, Bits: 6, Block: 4, TTL: ttl}, Options{})
	must(t, x.Add(t.Context(), numbered(upTo(64, 1)...)...))
	return x
}

func lose(t *testing.T, x *Index, names ...string) {
	for _, name := range names {
		must(t, x.store.Delete(t.Context(), x.prefix+name, michord.DeleteOptions{}))
	}
}

func unreachable(x *Index, names ...string) michord.Store {
	return tap.Tap{Store: x.store, Around: func(_ context.Context, call tap.Call, do func() error) error {
		if slices.Contains(names, strings.TrimPrefix(call.Key, x.prefix)) {
			return michord.ErrUnavailable.Errorf("no holder answers")
		}
		return do()
	}}
}

func TestLeavesAreFoundWithoutTheirInteriorNodes(t *testing.T) {
	for _, names := range [][]string{{"."}, {".0"}, {".01"}, {".011"}, {".", ".0", ".01"}, {".1", ".101", ".000"}} {
		for _, options := range everyLookup {
			x := sixtyFour(t, new(michordtest.MemStore), 0)
			check := func(store michord.Store) {
				wantKeys(t, open(t, store, options), Query{}, upTo(64, 1))
				wantKeys(t, open(t, store, options), Query{Sequential: true}, upTo(64, 1))
				for _, k := range upTo(8, 8) {
					wantKeys(t, open(t, store, options), Query{From: IntKey(k), To: IntKey(k)}, []int64{k})
					must(t, open(t, store, options).Add(t.Context(), Item{numbered(k)[0].ID, IntKey(k), []byte("1")}))
				}
			}
			check(unreachable(x, names...))
			lose(t, x, names...)
			check(x.store)
			if repaired, err := x.Repair(t.Context()); repaired.Lost != 0 || err != nil {
				t.Fatalf("without %v, repair found %d leaves lost: %v", names, repaired.Lost, err)
			}
			wantTrie(t, x, true)
		}
	}
}

func TestAQueryOverAnUnreachableLeafFails(t *testing.T) {
	for _, options := range everyLookup {
		x := open(t, unreachable(sixtyFour(t, new(michordtest.MemStore), 0), "5."), options)
		for _, q := range []Query{{}, {Sequential: true}, {From: IntKey(21), To: IntKey(21)}, {Near: IntKey(19), K: 3}} {
			_, err := x.Query(t.Context(), q, nil)
			wantKind(t, err, michord.ErrUnavailable, "no holder")
		}
		wantKeys(t, x, Query{To: IntKey(19)}, upTo(20, 1))
	}
}

func TestALostLeafFailsQueriesUntilItIsRepaired(t *testing.T) {
	for _, options := range everyLookup {
		x := open(t, sixtyFour(t, new(michordtest.MemStore), 0).store, options)
		lose(t, x, "5.")
		_, err := x.Query(t.Context(), Query{}, nil)
		wantKind(t, err, "", `5." is gone`)
		wantKind(t, x.Add(t.Context(), numbered(21)...), "", "repair the index")
		if repaired, err := x.Repair(t.Context()); repaired.Lost != 1 || err != nil {
			t.Fatalf("repair found %d leaves lost: %v", repaired.Lost, err)
		}
		wantKeys(t, x, Query{From: IntKey(19), To: IntKey(24)}, []int64{19, 24})
	}
}

func TestAnObjectThatIsNoNodeIsNamed(t *testing.T) {
	x := sixtyFour(t, new(michordtest.MemStore), 0)
	for _, body := range []string{"", "hello", "\xa0", "\xa1\x01\x09", "\xa1\x01\x03", "\xa2\x01\x01\x03\x81\x84\x42\xd0\x0f\x60\x40\x00"} {
		_, err := x.store.Put(t.Context(), x.prefix+"5.", strings.NewReader(body), michord.PutOptions{})
		must(t, err)
		_, err = x.Query(t.Context(), Query{}, nil)
		wantKind(t, err, "", `5." is not a node`)
	}
}

func TestSoftStateLivesWhileItIsRefreshed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const ttl = time.Minute
		x := sixtyFour(t, new(michordtest.MemStore), ttl)
		ctx, stop := context.WithCancel(t.Context())
		ended := make(chan error)
		go func() { ended <- x.Refresh(ctx, stream(numbered(upTo(32, 1)...))) }()

		time.Sleep(ttl - time.Second)
		wantKeys(t, x, Query{}, upTo(64, 1))
		time.Sleep(10 * ttl)
		wantKeys(t, x, Query{}, upTo(32, 1))
		for l, n := range nodesOf(t, x) {
			if l.bit(0) == 1 && len(n.entries) > 0 {
				t.Errorf("node %s keeps %d expired items after a query", l.name(), len(n.entries))
			}
		}
		lose(t, x, "5.", ".0")
		time.Sleep(ttl / 2)
		wantKeys(t, x, Query{}, upTo(32, 1))

		stop()
		must(t, <-ended)
		time.Sleep(ttl)
		wantKeys(t, x, Query{}, nil)
		_, err := x.Repair(t.Context())
		must(t, err)
		wantTrie(t, x, true)
	})
}

func TestRefreshRidesOutAnOutageUntilItemsExpire(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		began := time.Now()
		x := open(t, unreachable(sixtyFour(t, new(michordtest.MemStore), time.Minute), "0."), Options{})
		wantKind(t, x.Refresh(t.Context(), stream(numbered(1))), michord.ErrUnavailable, "no holder")
		if waited := time.Since(began); waited < time.Minute || waited > 2*time.Minute {
			t.Errorf("it gave up after %v", waited)
		}
	})
}

func TestADroppedIndexIsNotFoundAndLeavesNothing(t *testing.T) {
	for _, kind := range []Kind{PHT, DAST, DST} {
		store, spec := new(michordtest.MemStore), Spec{Key: Int, Bits: 8, Kind: kind, Block: 2}
		must(t, create(t, store, spec, Options{}).Add(t.Context(), numbered(1, 2, 3, 4)...))
		_, err := Create(t.Context(), store, "test", spec, Options{})
		wantKind(t, err, michord.ErrCondition, "exists")
		reader, writer := open(t, store, Options{}), open(t, store, Options{})

		must(t, Drop(t.Context(), store, "test"))
		again := create(t, store, spec, Options{})
		_, err = reader.Query(t.Context(), Query{}, nil)
		wantKind(t, err, michord.ErrNotFound, "dropped")
		wantKind(t, writer.Add(t.Context(), numbered(5)...), michord.ErrNotFound, "dropped")
		wantKeys(t, again, Query{}, nil)

		must(t, Drop(t.Context(), store, "test"))
		wantKind(t, Drop(t.Context(), store, "test"), michord.ErrNotFound, "no index")
		if page, err := store.List(t.Context(), michord.ListOptions{}); err != nil || len(page.Objects) > 0 {
			t.Errorf("a %s left %v: %v", kind, page.Objects, err)
		}
	}
}

func TestAnInterruptedDropIsFinishedByTheNextCreate(t *testing.T) {
	store := new(michordtest.MemStore)
	x := sixtyFour(t, store, 0)
	wantKind(t, Drop(t.Context(), unreachable(x, "5."), "test"), michord.ErrUncertain, "drop it again")
	_, err := Open(t.Context(), store, "test", Options{})
	wantKind(t, err, michord.ErrNotFound, "being dropped")
	names, err := List(t.Context(), store)
	if must(t, err); !slices.Equal(names, []string{"test"}) {
		t.Errorf("the indexes are %v", names)
	}
	wantKeys(t, create(t, store, Spec{Key: Int}, Options{}), Query{}, nil)
	if _, err := store.Stat(t.Context(), x.prefix+"5.", michord.StatOptions{}); !errors.Is(err, michord.ErrNotFound) {
		t.Errorf("the old leaf is there: %v", err)
	}
}
