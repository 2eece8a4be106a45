package rangeindex

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/sim/tap"
	"github.com/michord/michord/internal/tasks"
	"github.com/michord/michord/michordtest"
)

// dyingAfter returns a store that simulates a writer's crash: after some puts it fails every
// call.
func dyingAfter(store michord.Store, puts int) (_ michord.Store, dead func() bool) {
	var asked atomic.Int64
	dead = func() bool { return asked.Load() > int64(puts) }
	return tap.Tap{Store: store, Around: func(_ context.Context, call tap.Call, do func() error) error {
		if call.Op == tap.Put && asked.Add(1) > int64(puts) || call.Op != tap.Put && dead() {
			return errors.New("killed")
		}
		return do()
	}}, dead
}

// readOnly fails a test at any put.
func readOnly(t *testing.T, store michord.Store) michord.Store {
	return tap.Tap{Store: store, Around: func(_ context.Context, call tap.Call, do func() error) error {
		if call.Op == tap.Put {
			t.Errorf("a reader put %s", call.Key)
		}
		return do()
	}}
}

var everyLookup = []Options{{}, {NoHints: true}, {Lookup: LookupLinear, NoHints: true}, {Lookup: LookupParallel, NoHints: true}}

// dieAtEachPut makes a change to one key with a writer that dies at its first put,
// then at its second, and so on. Readers must see all the other keys, and the next
// writer must carry on.
func dieAtEachPut(t *testing.T, keys []int64, key int64, change Change) {
	others := slices.DeleteFunc(slices.Clone(keys), func(k int64) bool { return k == key })
	for puts, died := 0, true; died; puts++ {
		for _, options := range everyLookup {
			store := new(michordtest.MemStore)
			x := create(t, store, Spec{Key: Int, Bits: 8, Block: 4}, options)
			// What an earlier era left as a tombstone is in the way of this one.
			must(t, x.Add(t.Context(), numbered(upTo(12, 1)...)...))
			_, err := x.Remove(t.Context(), numbered(upTo(12, 1)...)...)
			must(t, errors.Join(err, x.Add(t.Context(), numbered(keys...)...)))

			doomed, dead := dyingAfter(store, puts)
			_, _ = open(t, doomed, options).Update(t.Context(), change)
			if died = dead(); !died && puts < 8 {
				t.Fatalf("the change took only %d puts", puts)
			}
			for _, sequential := range []bool{false, true} {
				var seen []int64
				for _, it := range query(t, open(t, readOnly(t, store), options), Query{Sequential: sequential}) {
					if it.Key.Int() != key {
						seen = append(seen, it.Key.Int())
					}
				}
				if !slices.Equal(seen, others) {
					t.Fatalf("after %d puts a reader sees %v, want %v", puts, seen, others)
				}
			}
			for _, k := range upTo(10, 1) {
				must(t, x.Add(t.Context(), numbered(k)...))
			}
			wantKeys(t, x, Query{}, upTo(10, 1))
			repaired, err := x.Repair(t.Context())
			if must(t, err); repaired.Lost != 0 {
				t.Fatalf("after %d puts, %d leaves were lost", puts, repaired.Lost)
			}
			wantTrie(t, x, true)
			wantKeys(t, open(t, store, options), Query{}, upTo(10, 1))
		}
	}
}

func TestASplitWhoseAuthorDiesIsFinishedByAnother(t *testing.T) {
	synctest.Test(t, func(t *testing.T) { dieAtEachPut(t, []int64{0, 2, 4, 6}, 5, Change{Add: numbered(5)}) })
}

func TestAMergeWhoseAuthorDiesIsFinishedByAnother(t *testing.T) {
	synctest.Test(t, func(t *testing.T) { dieAtEachPut(t, []int64{0, 2, 4, 5, 6}, 5, Change{Remove: numbered(5)}) })
}

// faultInjector is a seeded source of delays and failures.
type faultInjector struct {
	mu   sync.Mutex
	rand *rand.Rand
}

func (w *faultInjector) below(n int) int {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.rand.IntN(n)
}

// over wraps a store. It delays each call, a few for very long, and fails some or loses their
// answers.
func (w *faultInjector) over(store michord.Store) michord.Store {
	return tap.Tap{Store: store, Around: func(ctx context.Context, call tap.Call, do func() error) error {
		pause := func() {
			delay := time.Duration(1+w.below(2000)) * time.Microsecond
			if w.below(40) == 0 {
				delay *= 300
			}
			tasks.Sleep(ctx, delay)
		}
		pause()
		defer pause()
		switch luck := w.below(200); {
		case luck == 0:
			return michord.ErrUnavailable.Errorf("no leader")
		case luck == 1 && call.Op == tap.Put:
			return michord.ErrUncertain.Errorf("no answer, after: %w", errors.Join(do(), context.DeadlineExceeded))
		}
		return do()
	}}
}

// keyVersions records the true state of keys that each have one writer. A key's version is odd
// while it is being changed.
type keyVersions struct {
	mu       sync.Mutex
	versions map[int64]int
}

func (l *keyVersions) advance(key int64) (version int) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.versions[key]++
	return l.versions[key]
}

func (l *keyVersions) snapshot(keys int64) (versions []int) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for k := range keys {
		versions = append(versions, l.versions[k])
	}
	return versions
}

// check compares a query of all keys with the keys that did not change while it ran.
func (l *keyVersions) check(ctx context.Context, x *Index, keys int64, q Query) error {
	before := l.snapshot(keys)
	items, _, err := collect(ctx, x, q)
	if err != nil {
		return err
	}
	seen := make([]int, keys)
	for _, it := range items {
		seen[it.Key.Int()]++
	}
	for k, version := range l.snapshot(keys) {
		if seen[k] > 1 || version == before[k] && version%2 == 0 && seen[k] != version/2%2 {
			return fmt.Errorf("%+v met key %d %d times, at version %d", q, k, seen[k], version)
		}
	}
	return nil
}

// runConcurrentWriters has 25 writers add and remove their own keys in a small index, so that it
// splits and merges all the time. They are killed at random, and start afresh.
func runConcurrentWriters(t *testing.T, spec Spec, seed uint64) {
	const writers, keys, changes = 25, 50, 12
	store, sky, truth := new(michordtest.MemStore), &faultInjector{rand: rand.New(rand.NewPCG(seed, 0))}, &keyVersions{versions: map[int64]int{}}
	x := create(t, store, spec, Options{})
	reborn := func(life int) *Index {
		for {
			doomed, _ := dyingAfter(sky.over(store), life)
			if x, err := Open(t.Context(), doomed, "test", everyLookup[max(0, sky.below(6)-3)]); err == nil {
				return x
			}
		}
	}
	readers, answered := tasks.NewGroup(t.Context()), new(atomic.Int64)
	for range 3 {
		x := reborn(0)
		readers.Every(30*time.Millisecond, nil, func(ctx context.Context) {
			err := truth.check(ctx, x, keys, Query{Sequential: sky.below(3) == 0, Reverse: sky.below(2) == 0})
			if err == nil {
				answered.Add(1)
			} else if !errors.Is(err, michord.ErrUnavailable) {
				t.Error(err)
			}
		})
	}
	tasks.Map(upTo(writers, 1), writers, func(writer int64) error {
		x := reborn(sky.below(12))
		for range changes {
			key := writer + writers*int64(sky.below(keys/writers))
			change := Change{Add: numbered(key)}
			if truth.advance(key)%4 == 3 {
				change = Change{Remove: numbered(key)}
			}
			for _, err := x.Update(t.Context(), change); err != nil; _, err = x.Update(t.Context(), change) {
				if missing := new(missingNodeError); errors.As(err, &missing) {
					t.Error(err)
					return nil
				}
				x = reborn(sky.below(12))
			}
			truth.advance(key)
		}
		return nil
	})
	readers.Stop()
	must(t, truth.check(t.Context(), x, keys, Query{}))
	if answered.Load() == 0 {
		t.Error("no query was answered")
	}
	if spec.Kind == PHT {
		for l, n := range nodesOf(t, x) {
			if len(n.entries) > spec.Block && !spec.Staggered {
				t.Errorf("node %s has %d items", l.name(), len(n.entries))
			}
		}
	}
	if repaired, err := x.Repair(t.Context()); repaired.Lost != 0 || err != nil {
		t.Errorf("repair found %d leaves lost: %v", repaired.Lost, err)
	}
	must(t, truth.check(t.Context(), x, keys, Query{}))
	if spec.Kind == PHT {
		wantTrie(t, x, true)
	}
}

func TestWritersThatRaceAndDieLoseNothing(t *testing.T) {
	seeds := uint64(2)
	if large() {
		seeds = 200
	}
	for name, spec := range map[string]Spec{
		"pht": {Kind: PHT}, "staggered": {Kind: PHT, Staggered: true}, "dast": {Kind: DAST, Level: 2}, "dst": {Kind: DST},
	} {
		spec.Key, spec.Bits = Int, 6
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			for seed := range seeds {
				spec.Block = 2 + 3*int(seed%3)
				if synctest.Test(t, func(t *testing.T) { runConcurrentWriters(t, spec, seed) }); t.Failed() {
					t.Fatal("at seed", seed)
				}
			}
		})
	}
}
