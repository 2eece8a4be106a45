package placer_test

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"io"
	"os"
	"runtime"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/sim"
	"github.com/michord/michord/internal/sim/simtest"
	"github.com/michord/michord/internal/tasks"
	"github.com/michord/michord/node"
	"github.com/michord/michord/objects"
)

// twoChunks is the least that is streamed.
var twoChunks = large[:objects.ChunkSize+1]

// within fails if f takes more virtual time than limit.
func (r simRing) within(limit time.Duration, what string, f func()) {
	r.T.Helper()
	began := time.Now()
	if f(); time.Since(began) > limit {
		r.T.Fatalf("%s took %v, want at most %v", what, time.Since(began), limit)
	}
}

// stallUploads starts puts whose clients stop sending, until the returned function is called.
func (r simRing) stallUploads(count int, opts michord.PutOptions) (abandon func()) {
	ctx, cancel := context.WithCancel(r.T.Context())
	var puts sync.WaitGroup
	for range count {
		key, body := r.newKey(), io.MultiReader(bytes.NewReader(twoChunks), event(func() { <-ctx.Done() }))
		puts.Go(func() { _, _ = r.Host(0).Node().Put(ctx, key, body, opts) })
	}
	time.Sleep(2 * time.Second)
	return func() {
		cancel()
		puts.Wait()
	}
}

func TestStalledUploadsCostOtherPutsNoCopies(t *testing.T) {
	run(t, 2, sim.Options{}, func(r simRing) {
		remote := michord.PutOptions{Where: "name=n1", Copies: 1}
		abandonFirst := r.stallUploads(520, remote)
		defer abandonFirst()
		r.within(time.Second, "a put", func() { r.wantHolders(r.Put(r.Host(0), "beside", twoChunks, michord.PutOptions{}), "n0", "n1") })

		// These take every slot that is left for an upload to n1.
		defer r.stallUploads(520, remote)()
		r.wantHolders(r.Put(r.Host(0), "small", small, michord.PutOptions{}), "n0", "n1")
		r.within(time.Second, "a get", func() {
			r.Put(r.Host(1), "far", twoChunks, remote)
			r.Want(r.Host(0), "far", twoChunks)
		})
		_, err := r.tryPut(0, "refused", twoChunks, michord.PutOptions{})
		r.WantKind(err, michord.ErrUnavailable)
		_, err = r.Host(0).Node().Stat(r.T.Context(), "refused", michord.StatOptions{})
		r.WantKind(err, michord.ErrNotFound)

		// Small bodies still pass, which must not keep a large one waiting for good.
		ctx, cancel := context.WithTimeout(r.T.Context(), 5*time.Minute)
		var trickle sync.WaitGroup
		trickle.Go(func() {
			for tasks.Sleep(ctx, 10*time.Second) {
				_, _ = r.tryPut(0, "small", small, remote)
			}
		})
		_, err = r.Host(0).Node().Put(ctx, "refused", bytes.NewReader(twoChunks), michord.PutOptions{})
		if r.WantKind(err, michord.ErrUnavailable); ctx.Err() != nil {
			r.T.Errorf("the put waited until it was given up: %v", err)
		}
		cancel()
		trickle.Wait()

		time.AfterFunc(20*time.Second, abandonFirst)
		r.wantHolders(r.Put(r.Host(0), "waits", twoChunks, michord.PutOptions{}), "n0", "n1")
	})
}

func TestStalledDownloadsHoldUpNobody(t *testing.T) {
	counts := []int{600}
	if os.Getenv("MICHORD_TEST_LARGE") == "1" {
		counts = append(counts, 1000) // which is more than may have streams
	}
	for _, count := range counts {
		t.Run(fmt.Sprint(count), func(t *testing.T) {
			run(t, 2, sim.Options{}, func(r simRing) {
				r.Put(r.Host(1), "key", twoChunks, michord.PutOptions{Where: "name=n1", Copies: 1})
				stalled := make([]*michord.Object, count)
				errs := make([]error, count)
				var gets sync.WaitGroup
				for i := range stalled {
					gets.Go(func() { stalled[i], errs[i] = r.Host(0).Node().Get(r.T.Context(), "key", michord.GetOptions{}) })
				}
				gets.Wait()
				r.Must(cmp.Or(errs...))
				time.Sleep(2 * time.Second)
				r.within(time.Second, "other requests", func() {
					r.Want(r.Host(0), "key", twoChunks)
					r.wantHolders(r.Put(r.Host(0), "other", twoChunks, michord.PutOptions{}), "n0", "n1")
				})
				for _, obj := range stalled {
					if got, err := simtest.Read(obj, nil); err != nil || !bytes.Equal(got, twoChunks) {
						r.T.Fatalf("a client that went on got %d bytes: %v", len(got), err)
					}
				}
			})
		})
	}
}

func TestPutWaitsForASlowLinkAndKeepsItsStampFresh(t *testing.T) {
	for name, body := range map[string][]byte{"small": large[:60_000], "large": large[:70_000]} {
		t.Run(name, func(t *testing.T) {
			hasty := configured(func(_ int, cfg *node.Config) { cfg.ReclaimAfter = 5 * time.Second })
			hasty.Bandwidth = 40_000 // the last put waits for two minutes, and a stamp lasts for one
			hasty.DiskLatency = 20 * time.Millisecond
			run(t, 3, hasty, func(r simRing) {
				var puts sync.WaitGroup
				for range 40 {
					key := r.newKey()
					puts.Go(func() {
						if p, err := r.tryPut(0, key, body, michord.PutOptions{}); err != nil || len(p.Holders) != 3 {
							r.T.Errorf("%s is on %v: %v", key, p.Holders, err)
						}
					})
				}
				puts.Wait()
				r.wantBodies(3 * 40)
			})
		})
	}
}

// slowPut starts a put at n0, which has its own copy at once and takes over 20 s to send two more.
func (r simRing) slowPut(ctx context.Context) (result func() (michord.Published, error)) {
	r.Host(0).LimitUplink(5000)
	var p michord.Published
	var err error
	var put sync.WaitGroup
	put.Go(func() {
		p, err = r.Host(0).Node().Put(ctx, r.keyAwayFrom("n0"), bytes.NewReader(large[:60_000]), michord.PutOptions{Prefer: "min:rank"})
	})
	return func() (michord.Published, error) {
		put.Wait()
		return p, err
	}
}

func TestSlowPutReplacesAHolderThatBeginsToLeave(t *testing.T) {
	run(t, 4, configured(ranks), func(r simRing) {
		result := r.slowPut(r.T.Context())
		time.Sleep(5 * time.Second)
		ctx, cancel := context.WithTimeout(r.T.Context(), time.Second)
		defer cancel()
		_ = r.Host(0).Node().Leave(ctx, func(michord.Drain) {}) // the node goes on leaving
		p, err := result()
		r.Must(err)
		r.wantHolders(p, "n1", "n2", "n3")
	})
}

func TestSlowPutOutlivesItsOwnNodesDisk(t *testing.T) {
	run(t, 4, configured(ranks), func(r simRing) {
		result := r.slowPut(r.T.Context())
		time.Sleep(14 * time.Second) // just before the first refresh of the stamp
		r.Host(0).HangDisk(true)
		defer r.Host(0).HangDisk(false)
		defer time.AfterFunc(5*time.Minute, func() { r.Host(0).HangDisk(false) }).Stop()
		r.within(time.Minute, "the put", func() {
			p, err := result()
			r.Must(err)
			r.wantHolders(p, "n1", "n2", "n3")
		})
	})
}

func TestHolderWhoseDiskHangsIsPassedOver(t *testing.T) {
	type moment struct {
		body  func(hang func()) io.Reader
		limit time.Duration
	}
	before := func(body []byte) func(func()) io.Reader {
		return func(hang func()) io.Reader { hang(); return bytes.NewReader(body) }
	}
	for name, m := range map[string]moment{
		"small":  {before(small), 8 * time.Second},
		"large":  {before(twoChunks), 8 * time.Second},
		"midway": {midway, 8 * time.Second},
	} {
		// With three nodes the put is short of a copy. With four another node takes its place.
		for _, count := range []int{3, 4} {
			t.Run(fmt.Sprint(name, "/", count), func(t *testing.T) {
				run(t, count, configured(ranks), func(r simRing) {
					hung, opts, working := r.Host(0), michord.PutOptions{Prefer: "min:rank"}, []string{"n1", "n2", "n3"}[:count-1]
					defer hung.HangDisk(false)
					r.Put(r.Host(1), "old", twoChunks, opts)
					r.within(m.limit, "the first put", func() {
						p, err := r.Host(1).Node().Put(r.T.Context(), r.keyAwayFrom("n0"), m.body(func() { hung.HangDisk(true) }), opts)
						r.Must(err)
						r.wantHolders(p, working...)
					})
					r.spread()
					r.within(time.Second, "later requests", func() {
						r.wantHolders(r.Put(r.Host(2), r.keyAwayFrom("n0"), small, opts), working...)
						r.wantHolders(r.Put(r.Host(2), r.keyAwayFrom("n0"), twoChunks, opts), working...)
					})
					r.Want(r.Host(count-1), "old", twoChunks)
					if err := hung.Node().Ready(r.T.Context()); err == nil || !strings.Contains(err.Error(), "disk") {
						r.T.Errorf("its readiness is %v", err)
					}

					hung.HangDisk(false)
					r.spread()
					r.Must(hung.Node().Ready(r.T.Context()))
					r.wantHolders(r.Put(r.Host(1), "new", small, opts), "n0", "n1", "n2")
				})
			})
		}
	}
}

func TestRepairPassesOverANodeWhoseDiskHangs(t *testing.T) {
	run(t, 6, configured(ranks), func(r simRing) {
		key := r.keyAwayFrom("n1", "n2")
		r.wantHolders(r.Put(r.Host(5), key, twoChunks, firstTwo), "n0", "n1")
		// n2 is the best place for the new copy, and has not said yet that its disk hangs.
		r.Host(2).HangDisk(true)
		defer r.Host(2).HangDisk(false)
		var leaving sync.WaitGroup
		defer leaving.Wait()
		ctx, cancel := context.WithCancel(r.T.Context())
		defer cancel()
		leaving.Go(func() { _ = r.Host(1).Node().Leave(ctx, func(michord.Drain) {}) })
		r.within(15*time.Second, "the repair", func() {
			r.Eventually(func() error {
				p, err := r.Host(5).Node().Stat(r.T.Context(), key, michord.StatOptions{})
				if err == nil && !slices.Contains(p.Holders, "n3") {
					err = fmt.Errorf("it is on %v", p.Holders)
				}
				return err
			})
		})
	})
}

func TestWorkDoesNotPileUpAtANodeWhoseDiskHangs(t *testing.T) {
	run(t, 4, configured(ranks), func(r simRing) {
		r.Host(0).HangDisk(true)
		defer r.Host(0).HangDisk(false)
		work := func(seconds int) (goroutines int) {
			var clients sync.WaitGroup
			for i := range 5 * seconds {
				key, body := r.newKey(), [][]byte{small, twoChunks}[i%2]
				clients.Go(func() {
					// Some of the keys are in arcs that the node led, and one client is its own.
					_, _ = r.tryPut(i%4, key, body, firstTwo)
					_, _ = simtest.Read(r.Host(i%4).Node().Get(r.T.Context(), key, michord.GetOptions{}))
				})
				time.Sleep(200 * time.Millisecond)
			}
			clients.Wait()
			time.Sleep(15 * time.Second)
			return runtime.NumGoroutine()
		}
		if first, second := work(10), work(30); second > first+10 {
			r.T.Errorf("the goroutines grew from %d to %d", first, second)
		}
	})
}
