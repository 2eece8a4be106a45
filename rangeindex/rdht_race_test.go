package rangeindex

import (
	"context"
	"errors"
	"io"
	"math/rand/v2"
	"slices"
	"strings"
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

// wantBetween checks that an RDHT is well formed, that it has all of one set of keys, and
// that it has no others but those of a second.
func wantBetween(t *testing.T, x *Index, sure, maybe []int64) {
	t.Helper()
	keys := wantList(t, x)
	wantKeys(t, x, Query{}, keys)
	for _, k := range slices.Concat(keys, sure) {
		if !slices.Contains(keys, k) || !slices.Contains(sure, k) && !slices.Contains(maybe, k) {
			t.Fatalf("the index has %v, want %v and any of %v", keys, sure, maybe)
		}
	}
}

// atPut returns a store that hands its nth put to the function instead, which may carry it out
// even after the caller has gone.
func atPut(store michord.Store, nth int, instead func(do func() error) error) (_ michord.Store, reached func() bool) {
	var puts atomic.Int64
	return tap.Tap{Store: uncancellable{store}, Around: func(_ context.Context, call tap.Call, do func() error) error {
		if call.Op == tap.Put && puts.Add(1) == int64(nth) {
			return instead(do)
		}
		return do()
	}}, func() bool { return puts.Load() >= int64(nth) }
}

// uncancellable is a store that completes a put even after its caller has given up.
type uncancellable struct{ michord.Store }

func (p uncancellable) Put(ctx context.Context, key string, body io.Reader, opts michord.PutOptions) (michord.Published, error) {
	return p.Store.Put(context.WithoutCancel(ctx), key, body, opts)
}

func TestAnRDHTWriterMayDieAtAnyPut(t *testing.T) {
	for _, batch := range [][]int64{{15}, {12, 14, 16}, {5, 6, 10, 15, 16, 25}} {
		for puts, died := 0, true; died; puts++ {
			store := new(michordtest.MemStore)
			x := rdhtOf(t, store, Options{}, 10, 20)
			doomed, dead := dyingAfter(store, puts)
			sure := []int64{10, 20}
			if open(t, doomed, Options{}).Add(t.Context(), numbered(batch...)...) == nil {
				sure = append(sure, batch...)
			}
			died = dead()
			wantBetween(t, x, sure, batch)
			// This makes the successors in the dead writer's drafts wrong.
			must(t, x.Add(t.Context(), numbered(13, 17)...))
			must(t, x.Add(t.Context(), numbered(batch...)...))
			wantBetween(t, x, append(sure, append(batch, 13, 17)...), nil)
		}
	}
}

// One writer stalls before each of its puts in turn. Meanwhile a rival, whose chain
// shares nodes with it, makes any number of puts and dies.
func TestAStalledRDHTWriterLinksNoDraftOfARival(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ours := []int64{12, 14, 16}
		for _, theirs := range [][]int64{{14}, {14, 15}, {11, 12}, ours} {
			for nth, stalled := 1, true; stalled; nth++ {
				for puts, died := 0, true; died; puts++ {
					store := new(michordtest.MemStore)
					x := rdhtOf(t, store, Options{}, 10, 20)
					sure := append([]int64{10, 20}, ours...)
					doomed, dead := dyingAfter(store, puts)
					other := open(t, doomed, Options{})
					slow, reached := atPut(store, nth, func(do func() error) error {
						if other.Add(t.Context(), numbered(theirs...)...) == nil {
							sure = append(sure, theirs...)
						}
						return do()
					})
					must(t, open(t, slow, Options{}).Add(t.Context(), numbered(ours...)...))
					stalled, died = reached(), dead()
					wantBetween(t, x, sure, theirs)
				}
			}
		}
	})
}

func TestAnRDHTPutWithNoAnswerMayLandAtAnyTime(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		// The put lands before the writer's next, or a later one, or never.
		for _, delay := range []int64{0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 1000} {
			for nth, lost := 1, true; lost; nth++ {
				store := new(michordtest.MemStore)
				x := rdhtOf(t, store, Options{}, 10, 20)
				var late atomic.Pointer[func() error]
				var since atomic.Int64
				deaf, reached := atPut(store, nth, func(do func() error) error {
					if delay == 0 {
						_ = do()
					} else {
						late.Store(&do)
					}
					return michord.ErrUncertain.Errorf("no answer")
				})
				writer := open(t, tap.Tap{Store: deaf, Around: func(_ context.Context, call tap.Call, do func() error) error {
					if put := late.Load(); put != nil && call.Op == tap.Put && since.Add(1) == delay {
						_ = (*put)()
					}
					return do()
				}}, Options{})
				must(t, writer.Add(t.Context(), numbered(12, 14, 16)...))
				lost = reached()
				wantBetween(t, x, []int64{10, 12, 14, 16, 20}, nil)
			}
		}
	})
}

// runConcurrentInserts has 25 writers add overlapping batches to an empty RDHT, on a store that
// stalls and fails. They are killed at random, and start afresh. A reader must
// see, in order and once, every key that had been added when it began.
func runConcurrentInserts(t *testing.T, seed uint64) {
	const writers, batches, keys = 25, 4, 300
	store, sky := new(michordtest.MemStore), &faultInjector{rand: rand.New(rand.NewPCG(seed, 0))}
	x := rdhtOf(t, store, Options{})
	reborn := func() *Index {
		for {
			doomed, _ := dyingAfter(sky.over(store), sky.below(40))
			if x, err := Open(t.Context(), doomed, "test", Options{NoHints: sky.below(3) == 0}); err == nil {
				return x
			}
		}
	}
	var mu sync.Mutex
	var added []int64
	readers, answered := tasks.NewGroup(t.Context()), 0
	reader := reborn()
	readers.Every(100*time.Millisecond, nil, func(ctx context.Context) {
		mu.Lock()
		sure := slices.Clone(added)
		mu.Unlock()
		from := int64(sky.below(keys))
		q := Query{From: IntKey(from), To: IntKey(from + 60), Sequential: sky.below(3) == 0, Reverse: sky.below(2) == 0}
		items, _, err := collect(ctx, reader, q)
		if err != nil {
			if !errors.Is(err, michord.ErrUnavailable) {
				t.Error(err)
			}
			return
		}
		if answered++; q.Reverse {
			slices.Reverse(items)
		}
		var seen []int64
		for i, it := range items {
			if seen = append(seen, it.Key.Int()); i > 0 && seen[i-1] >= seen[i] {
				t.Errorf("%+v gave %v", q, seen)
			}
		}
		for _, k := range sure {
			if selects(q, IntKey(k)) && !slices.Contains(seen, k) {
				t.Errorf("%+v gave %v, without %d", q, seen, k)
			}
		}
	})
	tasks.Map(upTo(writers, 1), writers, func(int64) error {
		x := reborn()
		for range batches {
			near, batch := sky.below(keys), make([]int64, 1+sky.below(5))
			for i := range batch {
				batch[i] = int64(near + sky.below(10))
			}
			for err := x.Add(t.Context(), numbered(batch...)...); err != nil; err = x.Add(t.Context(), numbered(batch...)...) {
				if michord.KindOf(err) == "" && !strings.Contains(err.Error(), "killed") {
					t.Error(err)
					return nil
				}
				x = reborn()
			}
			mu.Lock()
			added = append(added, batch...)
			mu.Unlock()
		}
		return nil
	})
	if readers.Stop(); answered == 0 {
		t.Error("no query was answered")
	}
	wantBetween(t, x, added, nil)
}

func TestRDHTWritersThatRaceAndDieLoseNothing(t *testing.T) {
	seeds := uint64(3)
	if large() {
		seeds = 300
	}
	for seed := range seeds {
		if synctest.Test(t, func(t *testing.T) { runConcurrentInserts(t, seed) }); t.Failed() {
			t.Fatal("at seed", seed)
		}
	}
}

func TestRDHTLoadsOfTheSameItemsAllFinish(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m, keys := newMeter(new(michordtest.MemStore)), upTo(200, 1)
		x := rdhtOf(t, m, Options{})
		loaders := []*Index{x, open(t, m, Options{}), open(t, m, Options{}), open(t, m, Options{})}
		ctx, cancel := context.WithTimeout(t.Context(), 2000*trip)
		defer cancel()
		must(t, errors.Join(tasks.Map(loaders, len(loaders), func(x *Index) error {
			return x.Load(ctx, stream(numbered(keys...)), LoadOptions{})
		})...))
		wantBetween(t, x, keys, nil)
	})
}
