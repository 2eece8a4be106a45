package placer_test

import (
	"bytes"
	"context"
	"fmt"
	"maps"
	"slices"
	"testing"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/sim"
	"github.com/michord/michord/internal/sim/simtest"
	"github.com/michord/michord/internal/wire"
	"github.com/michord/michord/node"
	"github.com/michord/michord/pointers"
)

const (
	// trip is one way between any two hosts, unless a test gives other RTTs.
	trip = 10 * time.Millisecond
	// freshFor is how old a cached pointer may be that answers a stale read.
	freshFor = 5 * time.Second
)

var stale = michord.GetOptions{Stale: true}

// onFirst puts the copies on n0, n1 and so on, where the nodes have ranks.
func onFirst(copies int) michord.PutOptions {
	return michord.PutOptions{Prefer: "min:rank", Copies: copies}
}

// keyAt returns a new key whose successor is this host.
func (r simRing) keyAt(successor int) string {
	for {
		if key := r.newKey(); r.Successors(key)[0].Index == successor {
			return key
		}
	}
}

// cost is what a read took.
type cost struct {
	time  time.Duration
	calls int64
}

func (r simRing) measure(want []byte, get func(context.Context) (*michord.Object, error)) cost {
	r.T.Helper()
	var tally wire.CallCounts
	began := time.Now()
	if got, err := simtest.Read(get(wire.WithCallCounts(r.T.Context(), &tally))); err != nil || !bytes.Equal(got, want) {
		r.T.Fatalf("got %d bytes (%.12q) and %v, want %d (%.12q)", len(got), got, err, len(want), want)
	}
	return cost{time.Since(began), tally.Calls.Load()}
}

func (r simRing) get(via int, key string, opts michord.GetOptions, want []byte) cost {
	r.T.Helper()
	return r.measure(want, func(ctx context.Context) (*michord.Object, error) { return r.Host(via).Node().Get(ctx, key, opts) })
}

func (r simRing) getRef(via int, ref string, want []byte) cost {
	r.T.Helper()
	return r.measure(want, func(ctx context.Context) (*michord.Object, error) {
		return r.Host(via).Node().GetRef(ctx, ref, michord.GetOptions{})
	})
}

func (r simRing) wantCost(what string, got, want cost) {
	r.T.Helper()
	if got != want {
		r.T.Errorf("%s took %v and %d calls, want %v and %d", what, got.time, got.calls, want.time, want.calls)
	}
}

func (r simRing) wantAbsent(via int, key string, opts michord.GetOptions) {
	r.T.Helper()
	_, err := simtest.Read(r.Host(via).Node().Get(r.T.Context(), key, opts))
	r.WantKind(err, michord.ErrNotFound)
}

// wantServed checks which nodes serve how many reads while f runs.
func (r simRing) wantServed(want map[string]int64, f func()) {
	r.T.Helper()
	got := map[string]int64{}
	count := func(sign int64) {
		for _, n := range r.Settle().Nodes {
			got[n.Name] += sign * n.Reads
		}
	}
	count(-1)
	f()
	count(+1)
	if maps.DeleteFunc(got, func(_ string, reads int64) bool { return reads == 0 }); !maps.Equal(got, want) {
		r.T.Errorf("the reads served are %v, want %v", got, want)
	}
}

// withoutGrants is for tests of what a read does at a node that has no grant on the key, as is
// so past the limits on leases, and below feature level 2.
func withoutGrants(options sim.Options) sim.Options {
	options.Design.Pointers = func(cfg *pointers.Config) { cfg.NoReadLeases = true }
	return options
}

func TestWhatEachReadCosts(t *testing.T) {
	run(t, 6, withoutGrants(configured(ranks)), func(r simRing) {
		p := r.Put(r.Host(0), r.keyAt(1), small, onFirst(1))
		r.wantServed(map[string]int64{"n0": 5}, func() {
			r.wantCost("a forwarded read", r.get(5, p.Key, michord.GetOptions{}, small), cost{3 * trip, 1})
			r.wantCost("a cached read", r.get(5, p.Key, michord.GetOptions{}, small), cost{2 * trip, 2})
			r.wantCost("a cached stale read", r.get(5, p.Key, stale, small), cost{2 * trip, 1})
			r.wantCost("a read by ref", r.getRef(4, p.Ref, small), cost{2 * trip, 1})
			r.wantCost("a read by the holder", r.get(0, p.Key, michord.GetOptions{}, small), cost{2 * trip, 1})
		})
		r.wantServed(map[string]int64{"n1": 1}, func() {
			p := r.Put(r.Host(0), r.keyAt(1), small, onFirst(3))
			r.wantCost("a read that the successor serves", r.get(5, p.Key, michord.GetOptions{}, small), cost{2 * trip, 1})
		})
		r.wantServed(map[string]int64{"n0": 1}, func() {
			r.Put(r.Host(0), p.Key, small[1:], onFirst(1))
			time.Sleep(2 * simtest.ReclaimAfter)
			r.wantCost("a read after a wrong guess", r.get(5, p.Key, michord.GetOptions{}, small[1:]), cost{3 * trip, 2})
		})
	})
}

func TestCachedPointerNeverOutdatesARead(t *testing.T) {
	// The speculative read is answered long before the pointer is.
	rtt := func(a, b int) time.Duration {
		if a == 1 || b == 1 {
			return 20 * trip
		}
		return trip
	}
	run(t, 5, sim.Options{RTT: rtt, Configure: ranks}, func(r simRing) {
		key, bodies := r.keyAt(1), [][]byte{small, small[1:], large[:300_000], large[1:300_001], small[:10], small[:11], {}, small}
		for _, body := range bodies {
			opts := onFirst(1)
			if len(body) > 0 && len(body) < 100 {
				opts = michord.PutOptions{}
			}
			r.Put(r.Host(2), key, body, opts)
			r.get(4, key, michord.GetOptions{}, body)
		}

		r.Put(r.Host(2), key, large[:300_000], onFirst(1))
		r.get(4, key, michord.GetOptions{Offset: 200_000}, large[200_000:300_000]) // past the end of the cached version
		r.Put(r.Host(2), key, small, onFirst(1))
		_, err := simtest.Read(r.Host(4).Node().Get(r.T.Context(), key, michord.GetOptions{Offset: 200_000}))
		r.WantKind(err, michord.ErrRange)

		r.Must(r.Host(2).Node().Delete(r.T.Context(), key, michord.DeleteOptions{}))
		r.wantAbsent(4, key, michord.GetOptions{})
		r.wantAbsent(4, key, stale)
	})
}

func TestGuessIsNoAnswerWithoutTheArc(t *testing.T) {
	run(t, 6, configured(ranks), func(r simRing) {
		key := r.newKey()
		outside := r.Successors(key)[3:]
		reader, holder := outside[0], outside[1]
		r.Put(reader, key, small, michord.PutOptions{Where: "name=" + holder.Config.Name, Copies: 1})
		r.Cut(func(from, to int) bool { return from == reader.Index && to != holder.Index })
		_, err := simtest.Read(reader.Node().Get(r.T.Context(), key, michord.GetOptions{}))
		r.WantKind(err, michord.ErrUnavailable)
	})
}

func TestStaleReadFromTheCacheIsFreeAndBrief(t *testing.T) {
	run(t, 5, withoutGrants(sim.Options{}), func(r simRing) {
		key, before, after := r.newKey(), []byte("before"), []byte("after")
		writer, reader := r.Successors(key)[0], r.Successors(key)[4].Index
		r.Put(writer, key, before, michord.PutOptions{})
		began := time.Now()
		r.get(reader, key, michord.GetOptions{}, before)
		r.Put(writer, key, after, michord.PutOptions{})
		for ; time.Since(began) < freshFor; time.Sleep(100 * time.Millisecond) {
			r.wantCost("a stale read", r.get(reader, key, stale, before), cost{})
		}
		r.get(reader, key, stale, after)

		r.Put(r.Host(reader), key, before, michord.PutOptions{TTL: time.Second})
		r.wantCost("a stale read of the node's own put", r.get(reader, key, stale, before), cost{})
		time.Sleep(time.Second)
		r.wantAbsent(reader, key, stale)
	})
}

func TestStaleReadSeesItsNodesOwnWrites(t *testing.T) {
	run(t, 5, sim.Options{}, func(r simRing) {
		for _, write := range []string{"delete", "put", "put that has expired", "delete, and then put"} {
			key, before, after := r.newKey(), []byte("before"), []byte("after")
			members := r.Successors(key)
			// A stale read asks the arc's last member first.
			leader, lagging, client := members[0], members[2], members[4]
			r.Put(leader, key, before, michord.PutOptions{})
			time.Sleep(time.Second)
			r.Cut(func(from, to int) bool { return from == leader.Index && to == lagging.Index })
			remove := func() { r.Must(client.Node().Delete(r.T.Context(), key, michord.DeleteOptions{})) }
			switch write {
			case "delete":
				remove()
				r.wantAbsent(client.Index, key, stale)
			case "put that has expired":
				r.Put(client, key, after, michord.PutOptions{TTL: time.Millisecond})
				r.wantAbsent(client.Index, key, stale)
			case "delete, and then put":
				remove()
				fallthrough
			default:
				r.Put(client, key, after, michord.PutOptions{})
				r.get(client.Index, key, stale, after)
			}
			r.get(members[3].Index, key, stale, before) // so the member did lag
			r.Cut(nil)
			r.Settle()
		}
	})
}

func TestStaleReadSeesItsNodesOwnPutWithoutAMajority(t *testing.T) {
	run(t, 5, sim.Options{}, func(r simRing) {
		key, before, after := r.newKey(), []byte("before"), []byte("after")
		members := r.Successors(key)
		client := members[4]
		r.Put(client, key, before, michord.PutOptions{})
		time.Sleep(time.Second)
		r.Cut(func(from, to int) bool { return from == members[0].Index && to == members[2].Index })
		r.Put(client, key, after, michord.PutOptions{})
		r.Must(members[0].Crash())
		r.Must(members[1].Crash())
		time.Sleep(2 * freshFor)
		r.get(members[3].Index, key, stale, before)
		r.get(client.Index, key, stale, after)
	})
}

func TestReadForwardedToADeadHolderIsHedgedOnce(t *testing.T) {
	rtt := func(a, b int) time.Duration {
		if a == 0 || b == 0 {
			return trip
		}
		return 2 * trip
	}
	run(t, 6, sim.Options{RTT: rtt, Configure: ranks}, func(r simRing) {
		time.Sleep(time.Minute) // for the coordinates to show that n0 is the nearest
		p := r.Put(r.Host(3), r.keyAt(3), small, onFirst(2))
		r.Must(r.Host(0).Crash())
		const pointer, timeout, fetch = 2 * trip, 50*time.Millisecond + 2*trip, 2 * trip
		r.wantCost("the read", r.get(5, p.Key, michord.GetOptions{}, small), cost{pointer + timeout + fetch, 2})
	})
}

func TestOnlyHolderIsAskedWhenItsDeliveryIsLost(t *testing.T) {
	run(t, 6, configured(ranks), func(r simRing) {
		p := r.Put(r.Host(3), r.keyAt(3), small, onFirst(1))
		r.Cut(func(from, to int) bool { return from == 3 && to == 0 })
		if got := r.get(5, p.Key, michord.GetOptions{}, small); got.calls != 2 || got.time > 15*trip {
			r.T.Errorf("the read took %v and %d calls", got.time, got.calls)
		}
	})
}

func TestReadsTakeTheNearestCopyUntilItIsLoaded(t *testing.T) {
	configure := func(i int, cfg *node.Config) {
		ranks(i, cfg)
		cfg.Bandwidth = 500_000
	}
	run(t, 6, sim.Options{RTT: inLine, Configure: configure}, func(r simRing) {
		p := r.Put(r.Host(4), r.newKey(), small, onFirst(3))
		read := func() {
			r.get(4, p.Key, michord.GetOptions{}, small)
			r.getRef(4, p.Ref, small)
		}
		r.wantServed(map[string]int64{"n2": 2}, read)

		r.serve(2, 3, large, 5) // half of what it can send in a minute
		r.spread()
		r.wantServed(map[string]int64{"n1": 2}, read)

		time.Sleep(70 * time.Second)
		r.wantServed(map[string]int64{"n2": 2}, read)
	})
}

func TestUnderLoadReadsTakeTheLeastLoadedCopy(t *testing.T) {
	tagged := func(i int, cfg *node.Config) { cfg.Tags = map[string]string{"store": fmt.Sprint(i < 3)} }
	run(t, 6, sim.Options{RTT: inLine, Configure: tagged}, func(r simRing) {
		p := r.Put(r.Host(3), r.keyAt(3), small, michord.PutOptions{Prefer: michord.PreferLoad, Where: "store=true"})
		r.serve(1, 3, small, 10)
		r.serve(2, 3, small, 10)
		r.spread()
		r.wantServed(map[string]int64{"n0": 3}, func() {
			r.get(4, p.Key, michord.GetOptions{}, small) // forwarded
			r.get(4, p.Key, michord.GetOptions{}, small) // cached
			r.getRef(5, p.Ref, small)
		})
	})
}

func TestRefDoesNotWaitForHoldersThatWereReplaced(t *testing.T) {
	run(t, 6, configured(ranks), func(r simRing) {
		p := r.Put(r.Host(3), r.keyAt(3), small, onFirst(2))
		for _, h := range r.Hosts()[:2] {
			r.Must(h.Crash())
			r.Eventually(func() error {
				if now, err := r.Host(3).Node().Stat(r.T.Context(), p.Key, michord.StatOptions{}); err != nil || slices.Contains(now.Holders, h.Config.Name) {
					return fmt.Errorf("the copies are on %v: %w", now.Holders, err)
				}
				return nil
			})
			r.Settle()
		}
		if got := r.getRef(5, p.Ref, small); got.time > 4*trip {
			r.T.Errorf("the read took %v", got.time)
		}
	})
}
