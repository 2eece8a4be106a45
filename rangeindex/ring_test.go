package rangeindex

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/formats/codec"
	"github.com/michord/michord/internal/sim"
	"github.com/michord/michord/internal/sim/simtest"
	"github.com/michord/michord/internal/tasks"
)

// splitter is a writer's store. It fails the test at a leaf over the block size,
// and may kill the writer just after it has put a split's marker or one new node.
type splitter struct {
	michord.Store
	t     *testing.T
	block int
	// fuse is how many puts it survives from a marker on, the marker included.
	fuse int64
	lit  atomic.Int64
	kill func()
}

func (s *splitter) Put(ctx context.Context, key string, body io.Reader, opts michord.PutOptions) (michord.Published, error) {
	b, _ := io.ReadAll(body) // of memory
	r, err := codec.Decode[record](b)
	if err != nil || len(r.Items) > s.block {
		s.t.Errorf("%s is given %d items: %v", key, len(r.Items), err)
	}
	if s.lit.Load() > 0 && s.lit.Add(1) > s.fuse {
		s.kill()
	}
	published, err := s.Store.Put(ctx, key, bytes.NewReader(b), opts)
	if err == nil && r.State == splitting {
		s.lit.Add(1)
	}
	return published, err
}

func TestTwentyFiveWritersOnAChurningRing(t *testing.T) {
	const writers, block = 25, 12
	each := 8
	if large() {
		each = 80
	}
	value := []byte(`"` + strings.Repeat("v", 500) + `"`) // so that full leaves have holders
	simtest.Run(t, 6, sim.Options{}, func(r simtest.Ring) {
		t := r.T
		create(t, r.Any().Node(), Spec{Key: Geo, Block: block}, Options{})
		var mu sync.Mutex // of all below
		var acknowledged []string
		var doors []michord.Store
		for _, h := range r.Hosts() {
			doors = append(doors, h.Node())
		}
		luck, kills, upsets := rand.New(rand.NewPCG(7, 8)), 0, 0
		add := func(it Item) error {
			ctx, cancel := context.WithCancel(r.Soon())
			defer cancel()
			mu.Lock()
			store := &splitter{Store: doors[luck.IntN(len(doors))], t: t, block: block, fuse: 1 + luck.Int64N(5), kill: cancel}
			mu.Unlock()
			x, err := Open(ctx, store, "test", Options{})
			if err == nil {
				err = x.Add(ctx, it)
			}
			mu.Lock()
			defer mu.Unlock()
			if errors.Is(ctx.Err(), context.Canceled) {
				kills++
			}
			if err == nil {
				acknowledged = append(acknowledged, it.ID)
			}
			return err
		}
		check := func(x *Index) error {
			mu.Lock()
			want := slices.Clone(acknowledged)
			mu.Unlock()
			items, _, err := collect(r.Soon(), x, Query{})
			met := map[string]int{}
			for _, it := range items {
				met[it.ID]++
			}
			if err == nil && (len(met) != len(items) || slices.ContainsFunc(want, func(id string) bool { return met[id] == 0 })) {
				t.Errorf("a query met %v, and these were acknowledged before it: %v", met, want)
			}
			return err
		}

		churn, reader := tasks.NewGroup(t.Context()), open(t, r.Host(0).Node(), Options{})
		churn.Every(2*time.Second, nil, func(context.Context) { _ = check(reader) }) // which may fail, but not lie
		churn.Every(3*time.Second, nil, func(ctx context.Context) {
			mu.Lock()
			h := r.Host(1 + luck.IntN(5))
			mu.Unlock()
			err := h.Crash()
			upsets++
			tasks.Sleep(ctx, 4*time.Second)
			if upsets%3 == 0 {
				err = errors.Join(err, r.NewHost().Start(r.Soon()))
			}
			if err = errors.Join(err, h.Start(r.Soon())); err != nil {
				t.Error(err)
				return
			}
			mu.Lock()
			defer mu.Unlock()
			doors[h.Index] = h.Node()
		})
		tasks.Map(upTo(writers, 1), writers, func(writer int64) error {
			places := rand.New(rand.NewPCG(uint64(writer), 0))
			for i := range each {
				it := Item{fmt.Sprint(writer, "/", i), GeoKey(47+places.NormFloat64(), 8+places.NormFloat64()), value}
				for add(it) != nil {
					time.Sleep(100 * time.Millisecond)
				}
			}
			return nil
		})
		churn.Stop()
		r.Settle()

		x := open(t, r.Any().Node(), Options{})
		must(t, check(x))
		stats, err := x.Stat(t.Context())
		must(t, err)
		t.Logf("%+v, after %d writers were killed in a split and %d nodes crashed", stats, kills, upsets)
		if stats.Items != int64(writers*each) || stats.Fullest > block || kills < 3 || upsets < 2 {
			t.Error("items are missing, a leaf is overfull, or too little went wrong")
		}
	})
}
