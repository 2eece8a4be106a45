package placelab

import (
	"context"
	"maps"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/bodyio/whole"
	"github.com/michord/michord/internal/sim/tap"
	"github.com/michord/michord/internal/tasks"
	"github.com/michord/michord/michordtest"
	"github.com/michord/michord/rangeindex"
)

// callTime is what each call of a testEnv's store takes.
const callTime = 10 * time.Millisecond

var (
	earth    = rangeindex.Box{South: -90, West: -180, North: 90, East: 180}
	suburb   = plane{Lat: 47.66, Lon: -122.31}
	errNoWay = michord.ErrUnavailable.Errorf("the test has cut the way to the store")
)

// testEnv is one store, in virtual time.
type testEnv struct {
	*testing.T
	store *michordtest.MemStore
}

func inTestEnv(t *testing.T, test func(w testEnv)) {
	synctest.Test(t, func(t *testing.T) { test(testEnv{t, new(michordtest.MemStore)}) })
}

// fault stands around a service's calls, as in tap.Tap.
type fault func(ctx context.Context, call tap.Call, do func() error) error

// testService is a service whose calls are counted, and which can be made to crash.
type testService struct {
	*Service
	w     testEnv
	dead  atomic.Bool
	fault atomic.Pointer[fault]

	mu    sync.Mutex
	calls []tap.Call
}

func (w testEnv) join(opts Config) *testService {
	p := &testService{w: w}
	p.Service = New(tap.Tap{Store: w.store, Around: p.around}, opts)
	w.Cleanup(func() { p.Close() })
	return p
}

// mappers returns them once they are all registered.
func (w testEnv) mappers(names ...string) (mappers []*testService) {
	for _, name := range names {
		mappers = append(mappers, w.join(Config{Name: name, Mapper: true}))
	}
	time.Sleep(2 * renewInterval)
	return mappers
}

func (p *testService) around(ctx context.Context, call tap.Call, do func() error) error {
	if !tasks.Sleep(ctx, callTime) || p.dead.Load() {
		return errNoWay
	}
	p.mu.Lock()
	p.calls = append(p.calls, call)
	p.mu.Unlock()
	if f := p.fault.Load(); f != nil {
		return (*f)(ctx, call, do)
	}
	return do()
}

func (p *testService) injectFault(f fault) { p.fault.Store(&f) }
func (p *testService) clearFault()         { p.fault.Store(nil) }

// made returns the calls since it was last asked.
func (p *testService) made() (calls []tap.Call) {
	p.mu.Lock()
	defer p.mu.Unlock()
	calls, p.calls = p.calls, nil
	return calls
}

func countCalls(calls []tap.Call, op tap.Op, prefix string) (n int) {
	for _, call := range calls {
		if call.Op == op && strings.HasPrefix(call.Key, prefix) {
			n++
		}
	}
	return n
}

func isIndexCall(call tap.Call) bool { return strings.HasPrefix(call.Key, "_index.") }

func (p *testService) tryImport(readings []Reading) error {
	sub, err := p.Submit(p.w.Context(), readings)
	if err != nil {
		return err
	}
	return sub.Wait(p.w.Context())
}

func (p *testService) mustImport(readings []Reading) {
	p.w.Helper()
	p.w.must(p.tryImport(readings))
}

func (w testEnv) must(err error) {
	w.Helper()
	if err != nil {
		w.Fatal(err)
	}
}

func (w testEnv) pointers(prefix string) (all []michord.Pointer) {
	w.Helper()
	w.must(whole.List(w.Context(), w.store, prefix, func(page []michord.Pointer) error {
		all = append(all, page...)
		return nil
	}))
	return all
}

func (w testEnv) put(key string, body []byte) {
	w.Helper()
	_, err := w.store.Put(w.Context(), key, strings.NewReader(string(body)), michord.PutOptions{})
	w.must(err)
}

// passiveReader returns a service that has no goroutines, so that it reads the store without
// finishing anyone's batches.
func (w testEnv) passiveReader() *Service { return &Service{store: w.store} }

func (w testEnv) records() map[ID]Beacon {
	w.Helper()
	records := map[ID]Beacon{}
	for _, p := range w.pointers(recordPrefix) {
		st, err := w.passiveReader().readState(w.Context(), ID(strings.TrimPrefix(p.Key, recordPrefix)))
		w.must(err)
		records[st.ID] = st.Beacon
	}
	return records
}

func (w testEnv) indexed(box rangeindex.Box) map[ID]Beacon {
	w.Helper()
	found := map[ID]Beacon{}
	w.must(w.passiveReader().Fetch(w.Context(), box, func(b Beacon) error {
		if other, twice := found[b.ID]; twice {
			w.Errorf("the index has both %+v and %+v", other, b)
		}
		found[b.ID] = b
		return nil
	}))
	return found
}

func (w testEnv) wantSame(what string, got, want map[ID]Beacon) {
	w.Helper()
	for _, id := range slices.Concat(slices.Collect(maps.Keys(got)), slices.Collect(maps.Keys(want))) {
		if got[id] != want[id] {
			w.Fatalf("%s: %s is %+v, want %+v", what, id, got[id], want[id])
		}
	}
}

// wantAgreement checks that no work is left, and that the index has the records that are not moving.
func (w testEnv) wantAgreement() {
	w.Helper()
	if left := w.pointers(inboxPrefix); len(left) > 0 {
		w.Fatalf("%d batches are left, such as %s", len(left), left[0].Key)
	}
	settled := w.records()
	maps.DeleteFunc(settled, func(_ ID, b Beacon) bool { return b.Moving })
	w.wantSame("the index", w.indexed(earth), settled)
}

// wantLearnt also checks the records against all the readings, which are distinct.
func (w testEnv) wantLearnt(readings ...[]Reading) {
	w.Helper()
	w.wantAgreement()
	byBeacon := map[ID][]Reading{}
	for _, r := range slices.Concat(readings...) {
		byBeacon[r.Beacon] = append(byBeacon[r.Beacon], r)
	}
	want := map[ID]Beacon{}
	for id, own := range byBeacon {
		want[id] = Learn(id, own)
	}
	w.wantSame("the records", w.records(), want)
}

// pass hears the first networks of a street, 20 m apart. Each pass is a minute later
// and a metre farther north than the one before, so it moves every estimate.
func pass(number, networks int) (readings []Reading) {
	for n := range networks {
		readings = append(readings, Reading{
			Beacon: nthNetwork(n + 1), At: suburb.at(float64(20*n), float64(number)),
			Signal: -60, Time: firstDrive.Add(time.Duration(number) * time.Minute),
		})
	}
	return readings
}

func scanOf(readings []Reading) (scan []Sighting) {
	for _, r := range readings {
		scan = append(scan, Sighting{Beacon: r.Beacon, Signal: r.Signal})
	}
	return scan
}
