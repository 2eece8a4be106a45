package node_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"sync"
	"testing"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/sim"
	"github.com/michord/michord/internal/sim/simtest"
	"github.com/michord/michord/internal/tasks"
)

// crowdedRing runs a test on a ring whose arcs each take several seconds to copy: by
// 103,000 objects with MICHORD_TEST_LARGE, and otherwise by larger ones on slower links.
func crowdedRing(t *testing.T, nodes int, test func(r simtest.Ring, stayer *sim.Host)) {
	count, size := simtest.Scaled(2000, 400), 4000
	options := sim.Options{Bandwidth: 2 << 20, DiskLatency: 2 * time.Millisecond, RTT: func(int, int) time.Duration { return 100 * time.Millisecond }}
	if os.Getenv("MICHORD_TEST_LARGE") != "" {
		count, size, options.Bandwidth = 103_000, 500, 100<<20/8
	}
	simtest.Run(t, nodes, options, func(r simtest.Ring) {
		keys, body := make([]string, count), bytes.Repeat([]byte{'x'}, size)
		for i := range keys {
			keys[i] = fmt.Sprint("object/", i)
		}
		r.Must(errors.Join(tasks.Map(keys, count/40, func(key string) error {
			_, err := r.Successors(key)[0].Node().Put(r.T.Context(), key, bytes.NewReader(body), michord.PutOptions{})
			return err
		})...))
		stayer := r.Host(0)
		test(r, stayer)

		listed := 0
		for opts := (michord.ListOptions{Prefix: "object/"}); ; {
			page, err := stayer.Node().List(r.T.Context(), opts)
			r.Must(err)
			if listed += len(page.Objects); page.Next == "" {
				break
			}
			opts.After = page.Next
		}
		if listed != count {
			r.T.Errorf("%d of %d objects are left", listed, count)
		}
	})
}

// wantNoPause writes and reads a key of each arc, without a break, while change runs.
func wantNoPause(r simtest.Ring, via *sim.Host, keys []string, change func()) {
	const limit = 2 * time.Second
	var mu sync.Mutex
	var longest time.Duration
	timed := func(request func() error) {
		began := time.Now()
		if err := request(); err != nil {
			r.T.Error(err)
		}
		mu.Lock()
		defer mu.Unlock()
		longest = max(longest, time.Since(began))
	}
	clients := tasks.NewGroup(context.Background())
	for _, key := range keys {
		clients.Go(func(stop context.Context) {
			for i := 0; stop.Err() == nil && !r.T.Failed(); i++ {
				want := fmt.Append(nil, i)
				timed(func() error {
					_, err := via.Node().Put(r.T.Context(), key, bytes.NewReader(want), michord.PutOptions{})
					return err
				})
				timed(func() error {
					got, err := simtest.Read(via.Node().Get(r.T.Context(), key, michord.GetOptions{}))
					if err == nil && !bytes.Equal(got, want) {
						err = fmt.Errorf("%q reads %q after a put of %q", key, got, want)
					}
					return err
				})
			}
		})
	}
	defer func() {
		clients.Stop()
		if r.T.Logf("the longest request took %v", longest); longest > limit {
			r.T.Errorf("that is more than %v", limit)
		}
	}()
	change()
}

func keyOfEachArc(r simtest.Ring) (keys []string) {
	for _, h := range r.Up() {
		keys = append(keys, keyOf(r, h, "probe/"))
	}
	return keys
}

func TestLeavingPausesNoKeyForLong(t *testing.T) {
	crowdedRing(t, 9, func(r simtest.Ring, stayer *sim.Host) {
		leavers := r.Hosts()[3:]
		wantNoPause(r, stayer, keyOfEachArc(r), func() {
			r.Must(errors.Join(tasks.Map(leavers, len(leavers), func(h *sim.Host) error {
				return errors.Join(h.Node().Leave(within(r, 10*time.Minute), nil), h.Stop())
			})...))
			r.Settle()
		})
	})
}

func TestRepairPausesNoKeyForLong(t *testing.T) {
	crowdedRing(t, 4, func(r simtest.Ring, stayer *sim.Host) {
		keys := keyOfEachArc(r)
		crash(r, r.Host(1))
		time.Sleep(simtest.RepairAfter / 2) // for the failover, which is not the repair
		wantNoPause(r, stayer, keys, func() {
			if s := r.Settle(); s.Arcs != 3 {
				r.T.Errorf("there are %d arcs", s.Arcs)
			}
		})
	})
}
