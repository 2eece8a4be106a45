package placelab

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/sim/tap"
	"github.com/michord/michord/internal/tasks"
)

// dieAfter kills a service once it has made so many writes, but for its registration.
func (p *testService) dieAfter(writes int) {
	var made atomic.Int64
	p.injectFault(func(_ context.Context, call tap.Call, do func() error) error {
		if (call.Op == tap.Put || call.Op == tap.Delete) && !strings.HasPrefix(call.Key, mapperPrefix) && made.Add(1) > int64(writes) {
			p.dead.Store(true)
			return errNoWay
		}
		return do()
	})
}

func TestDeathAtEachWriteLosesNoAcknowledgedReading(t *testing.T) {
	// These fill one trail, and then move it, move another, unsettle one and add one.
	var earlier [][]Reading
	for i := range maxTrail {
		earlier = append(earlier, pass(i, 1))
	}
	earlier = append(earlier, pass(maxTrail, 3))
	readings := pass(maxTrail+1, 4)
	readings[2].At = suburb.at(20_000, 0)

	for _, rescue := range []string{"restart", "use of another", "successor"} {
		t.Run(rescue, func(t *testing.T) {
			writes := 0
			for died := true; died; writes++ {
				inTestEnv(t, func(w testEnv) {
					victim := w.join(Config{Name: "victim", Mapper: rescue == "successor"})
					other := w.join(Config{Mapper: rescue == "successor", Name: "other"})
					for _, readings := range earlier {
						victim.mustImport(readings)
					}
					victim.dieAfter(writes)
					_, refused := victim.Submit(w.Context(), readings)
					time.Sleep(2 * time.Second)
					if died = victim.dead.Load(); died {
						victim.Close()
					}
					switch rescue {
					case "restart":
						w.join(Config{Name: "victim"})
						time.Sleep(time.Second)
					case "use of another":
						w.must(other.Fetch(w.Context(), earth, func(Beacon) error { return nil }))
						time.Sleep(takeOverAfter + 2*sweepInterval)
					case "successor":
						time.Sleep(lease + sweepInterval + time.Second)
					}
					if w.wantAgreement(); refused == nil {
						w.wantLearnt(slices.Concat(earlier...), readings)
					}
				})
			}
			if writes < 6 {
				t.Errorf("it died at only %d writes", writes-1)
			}
		})
	}
}

func TestImportersAgreeThroughLostAnswersAndRefusals(t *testing.T) {
	for seed := range uint64(6) {
		inTestEnv(t, func(w testEnv) {
			var mu sync.Mutex
			random := rand.New(rand.NewPCG(seed, 0))
			flaky := func(ctx context.Context, call tap.Call, do func() error) error {
				mu.Lock()
				luck, delay := random.IntN(20), time.Duration(random.IntN(50))*time.Millisecond
				mu.Unlock()
				if !tasks.Sleep(ctx, delay) || luck == 0 {
					return errNoWay
				}
				if err := do(); err != nil || luck != 1 || call.Op != tap.Put && call.Op != tap.Delete {
					return err
				}
				return michord.ErrUncertain.Errorf("the test has lost the answer")
			}
			var parties []*testService
			for i := range 4 {
				p := w.join(Config{Name: fmt.Sprint("n", i), Mapper: seed%2 == 1 && i < 2})
				p.injectFault(flaky)
				parties = append(parties, p)
			}
			var passes [][]Reading
			var importers sync.WaitGroup
			for i := range 24 {
				readings := pass(i, 10)
				passes = append(passes, readings)
				importers.Go(func() {
					time.Sleep(time.Duration(i) * 150 * time.Millisecond)
					for range 10 {
						if parties[i%len(parties)].tryImport(readings) == nil {
							return
						}
					}
					w.Errorf("pass %d failed ten times", i)
				})
			}
			importers.Wait()
			for _, p := range parties {
				p.clearFault()
			}
			// A batch whose put seemed to fail is left to the sweeps.
			time.Sleep(2 * sweepInterval)
			w.wantLearnt(passes...)
		})
	}
}

func TestARestartWaitsForTheStoreToFinishItsWork(t *testing.T) {
	inTestEnv(t, func(w testEnv) {
		first := w.join(Config{Name: "n"})
		first.mustImport(pass(0, 2))
		first.dieAfter(1)
		_, err := first.Submit(w.Context(), pass(1, 2))
		w.must(err)
		first.Close()

		second := w.join(Config{Name: "n"})
		second.dead.Store(true)
		time.Sleep(time.Minute)
		second.dead.Store(false)
		time.Sleep(renotifyAfter + time.Second)
		w.wantLearnt(pass(0, 2), pass(1, 2))
	})
}

// stall holds up a service's calls of the index until release is called.
func (p *testService) stall() (release func()) {
	gate := make(chan struct{})
	p.injectFault(func(ctx context.Context, call tap.Call, do func() error) error {
		if isIndexCall(call) {
			select {
			case <-gate:
			case <-ctx.Done():
				return errNoWay
			}
		}
		return do()
	})
	return func() { close(gate) }
}

func TestASlowWriterTakesBackItsStaleEntry(t *testing.T) {
	inTestEnv(t, func(w testEnv) {
		slow, quick := w.join(Config{}), w.join(Config{})
		passes := [][]Reading{pass(0, 2), pass(1, 2)}
		quick.mustImport(passes[0])
		release := slow.stall()
		sub, err := slow.Submit(w.Context(), passes[1])
		w.must(err)
		time.Sleep(time.Second)
		// By the end, the slow one's place has left the trail.
		for i := range 2 * maxTrail {
			passes = append(passes, pass(2+i, 2))
			quick.mustImport(passes[2+i])
		}
		release()
		w.must(sub.Wait(w.Context()))
		w.wantLearnt(passes...)
	})
}

func TestATrailOutlastsAnOutageOfTheIndex(t *testing.T) {
	inTestEnv(t, func(w testEnv) {
		p := w.join(Config{})
		passes := [][]Reading{pass(0, 1)}
		p.mustImport(passes[0])
		p.injectFault(func(_ context.Context, call tap.Call, do func() error) error {
			if isIndexCall(call) {
				return errNoWay
			}
			return do()
		})
		for i := range 2 * maxTrail {
			passes = append(passes, pass(1+i, 1))
			_, err := p.Submit(w.Context(), passes[1+i])
			w.must(err)
			time.Sleep(time.Second)
		}
		p.clearFault()
		time.Sleep(10 * time.Second)
		w.wantLearnt(passes...)
	})
}

func TestSubmissionsWaitWhileTooManyAreUnapplied(t *testing.T) {
	inTestEnv(t, func(w testEnv) {
		p := w.join(Config{})
		p.mustImport(pass(0, 1))
		release := p.stall()
		for range maxSubmissions {
			_, err := p.Submit(w.Context(), pass(1, 1))
			w.must(err)
		}
		ctx, cancel := context.WithTimeout(w.Context(), time.Second)
		defer cancel()
		if _, err := p.Submit(ctx, pass(2, 1)); !errors.Is(err, michord.ErrUnavailable) {
			w.Errorf("one more gave %v", err)
		}
		release()
		p.made()
		time.Sleep(time.Second)
		if done := countCalls(p.made(), tap.Delete, inboxPrefix); done != maxSubmissions {
			w.Errorf("a second later, %d of %d batches are done", done, maxSubmissions)
		}
		w.wantLearnt(pass(0, 1), pass(1, 1))
	})
}
