package node_test

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/sim"
	"github.com/michord/michord/internal/sim/noise"
	"github.com/michord/michord/internal/sim/simtest"
	"github.com/michord/michord/internal/tasks"
	"github.com/michord/michord/node"
)

const wideRTT = 100 * time.Millisecond

// leasing runs a test on a ring with wide links, whose nodes cache bodies. Each node is a zone.
func leasing(t *testing.T, count int, test func(r simtest.Ring)) {
	simtest.Run(t, count, sim.Options{
		RTT:       func(int, int) time.Duration { return wideRTT },
		Configure: func(i int, cfg *node.Config) { cfg.Cache, cfg.Zone = 0, fmt.Sprint("z", i) },
	}, func(r simtest.Ring) {
		time.Sleep(10 * time.Second) // The replicas that the joins removed are destroyed meanwhile.
		test(r)
	})
}

func timed(f func()) time.Duration {
	began := time.Now()
	f()
	return time.Since(began)
}

// warm has some hosts read a key, and waits until they have their grants.
func warm(r simtest.Ring, key string, body []byte, hosts ...*sim.Host) {
	r.T.Helper()
	for _, h := range hosts {
		r.Want(h, key, body)
	}
	time.Sleep(5 * wideRTT)
	for _, h := range hosts {
		if took := timed(func() { r.Want(h, key, body) }); took > 0 {
			r.T.Fatalf("a repeated read of %q at %s took %v", key, h.Config.Name, took)
		}
	}
}

func TestRepeatedReadsAreLocalAndSeeEveryWrite(t *testing.T) {
	leasing(t, 6, func(r simtest.Ring) {
		for i, size := range []int{10, held, large, 10} {
			body := noise.Bytes(size, byte(i))
			r.Put(r.Any(), "k", body, michord.PutOptions{})
			warm(r, "k", body, r.Up()...)
		}
		r.Must(r.Any().Node().Delete(r.T.Context(), "k", michord.DeleteOptions{}))
		r.Put(r.Any(), "brief", []byte("x"), michord.PutOptions{TTL: 3 * time.Second})
		expired := time.After(3 * time.Second)
		warm(r, "brief", []byte("x"), r.Up()...)
		<-expired
		for _, h := range r.Up() {
			for _, key := range []string{"brief", "k"} {
				_, err := h.Node().Stat(r.T.Context(), key, michord.StatOptions{})
				r.WantKind(err, michord.ErrNotFound)
			}
		}
	})
}

func TestNodeOutsideTheWhereKeepsNoBody(t *testing.T) {
	leasing(t, 3, func(r simtest.Ring) {
		body := noise.Bytes(held, 1)
		r.Put(r.Any(), "k", body, michord.PutOptions{Where: "zone=z0", Copies: 1})
		for range 3 {
			r.Want(r.Host(1), "k", body)
		}
		if s := r.Host(1).Node().Stats(); s.CacheBytes != 0 || s.CacheHits != 0 {
			r.T.Errorf("it keeps %d bytes, and has served %d reads from them", s.CacheBytes, s.CacheHits)
		}
	})
}

// keysOfArc returns keys that have the same successor as "k".
func keysOfArc(r simtest.Ring, count int) (keys []string) {
	for i := 0; len(keys) < count; i++ {
		if key := fmt.Sprint("k", i); r.Successors(key)[0] == r.Successors("k")[0] {
			keys = append(keys, key)
		}
	}
	return keys
}

func TestWhatLeasesCostAWrite(t *testing.T) {
	leasing(t, 6, func(r simtest.Ring) {
		order, keys, body := r.Successors("k"), keysOfArc(r, 5), []byte("body")
		put := func(key string) time.Duration {
			return timed(func() { r.Put(order[3], key, body, michord.PutOptions{}) })
		}
		put(keys[0])
		plain := put(keys[1])
		put(keys[2])
		for _, key := range keys[:3] {
			warm(r, key, body, r.Up()...)
		}
		if took := put(keys[3]); took > plain {
			r.T.Errorf("a creation took %v, and %v without leases", took, plain)
		}
		if took := put(keys[0]); took > plain+wideRTT {
			r.T.Errorf("an overwrite took %v, and a write %v without leases", took, plain)
		}

		order[5].Pause()
		if took := put(keys[4]); took > plain {
			r.T.Errorf("beside a paused reader, a creation took %v", took)
		}
		body = []byte("later")
		if first, second := put(keys[1]), put(keys[2]); first > plain+3*time.Second || second > plain+wideRTT {
			r.T.Errorf("beside a paused reader, overwrites took %v and %v", first, second)
		}
		order[5].Resume()
		r.Want(order[5], keys[2], body)
	})
}

func TestOverwritesResumeSoonAfterALeaderDies(t *testing.T) {
	leasing(t, 6, func(r simtest.Ring) {
		order, keys := r.Successors("k"), keysOfArc(r, 2)
		writer, reader := order[3], order[5]
		r.Put(writer, keys[0], []byte("old"), michord.PutOptions{})
		warm(r, keys[0], []byte("old"), r.Up()...)
		isolate(r, reader)
		crash(r, order[0])
		r.Put(writer, keys[1], []byte("created"), michord.PutOptions{})
		if took := timed(func() { r.Want(writer, keys[0], []byte("old")) }); took > 5*wideRTT {
			r.T.Errorf("after a creation had succeeded, a read took %v", took)
		}
		if took := timed(func() { r.Put(writer, keys[0], []byte("new"), michord.PutOptions{}) }); took > 3*time.Second {
			r.T.Errorf("after a creation had succeeded, an overwrite took %v", took)
		}
		_, err := reader.Node().Stat(within(r, time.Second), keys[0], michord.StatOptions{})
		r.WantKind(err, michord.ErrUnavailable)
	})
}

// A leader gets its leases back before any planned change, so no write waits them out afterwards.
func TestPlannedChangesDelayNoOverwriteByALease(t *testing.T) {
	leasing(t, 5, func(r simtest.Ring) {
		writer, readers, keys := r.Host(0), r.Hosts()[:3], keyOfEachArc(r)
		for _, key := range keys {
			r.Put(writer, key, []byte("0"), michord.PutOptions{})
		}
		load := tasks.NewGroup(r.T.Context())
		defer load.Stop()
		for _, key := range keys {
			load.Go(func(ctx context.Context) {
				for version := 1; tasks.Sleep(ctx, 700*time.Millisecond); version++ {
					body, began := fmt.Sprint(version), time.Now()
					_, err := writer.Node().Put(r.T.Context(), key, strings.NewReader(body), michord.PutOptions{})
					if took := time.Since(began); err != nil || took > 2*time.Second {
						r.T.Errorf("an overwrite of %q gave %v after %v", key, err, took)
					}
					for _, h := range readers {
						if got, err := simtest.Read(h.Node().Get(r.T.Context(), key, michord.GetOptions{})); err != nil || string(got) != body {
							r.T.Errorf("%s read %q and %v, after %q was written", h.Config.Name, got, err, body)
						}
					}
				}
			})
		}
		time.Sleep(5 * time.Second)
		r.Add(2)
		leave(r, r.Host(3))
		r.Settle()
		r.Must(r.Host(4).Stop())
		time.Sleep(5 * time.Second)
		if readers[1].Node().Stats().LeasedReads == 0 {
			r.T.Error("no read was answered under a lease")
		}
	})
}

func TestNearerMemberAnswersUnderItsLease(t *testing.T) {
	rtt := func(a, b int) time.Duration {
		if a%2 == b%2 {
			return wideRTT / 10
		}
		return wideRTT
	}
	simtest.Run(t, 8, sim.Options{RTT: rtt}, func(r simtest.Ring) {
		time.Sleep(10 * time.Second)
		// The reader is far from the leader, and near another member.
		var keys []string
		var leader, reader *sim.Host
		for i := 0; len(keys) < 3; i++ {
			order := r.Successors(fmt.Sprint(i))
			far := slices.IndexFunc(order[3:], func(h *sim.Host) bool { return h.Index%2 != order[0].Index%2 })
			if far >= 0 && order[1].Index%2 != order[0].Index%2 && cmp.Or(leader, order[0]) == order[0] {
				keys, leader, reader = append(keys, fmt.Sprint(i)), order[0], order[3+far]
			}
		}
		for _, key := range keys[:2] {
			r.Put(r.Any(), key, []byte(key), michord.PutOptions{})
		}
		time.Sleep(wideRTT) // The far member applies them meanwhile.
		r.Want(reader, keys[0], []byte(keys[0]))
		time.Sleep(5 * wideRTT)
		if took := timed(func() { r.Want(reader, keys[1], []byte(keys[1])) }); took != wideRTT/10 {
			r.T.Errorf("a first read took %v", took)
		}
		if took := timed(func() {
			_, err := reader.Node().Stat(r.T.Context(), keys[2], michord.StatOptions{})
			r.WantKind(err, michord.ErrNotFound)
		}); took != wideRTT {
			r.T.Errorf("a read of an absent key took %v", took)
		}
	})
}

func TestWriteFromASlowClockSucceedsBesideAPausedReader(t *testing.T) {
	leasing(t, 6, func(r simtest.Ring) {
		order := r.Successors("k")
		writer, reader := order[3], order[5]
		r.Put(order[0], "k", []byte("old"), michord.PutOptions{})
		warm(r, "k", []byte("old"), reader)
		reader.Pause()
		defer reader.Resume()
		writer.Skew(-time.Hour)
		r.Must(writer.Node().Delete(r.T.Context(), "k", michord.DeleteOptions{}))
	})
}
