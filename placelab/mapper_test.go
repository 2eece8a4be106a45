package placelab

import (
	"context"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/redir"
	"github.com/michord/michord/internal/sim/tap"
	"github.com/michord/michord/rangeindex"
)

// wantRouted checks that each of so many records was written once, by its successor
// among the mappers, and that each of those had some.
func (w testEnv) wantRouted(records int, mappers ...*testService) {
	w.Helper()
	var ids []redir.ID
	for _, m := range mappers {
		ids = append(ids, m.id)
	}
	slices.Sort(ids)
	total := 0
	for _, m := range mappers {
		before := total
		for _, call := range m.made() {
			if beacon, ok := strings.CutPrefix(call.Key, recordPrefix); ok && call.Op == tap.Put {
				total++
				if i, _ := slices.BinarySearch(ids, redir.Hash(beacon)); ids[i%len(ids)] != m.id {
					w.Errorf("%s was written by %s, and belongs to %s", beacon, m.id, ids[i%len(ids)])
				}
			}
		}
		if total == before {
			w.Errorf("the mapper %s wrote no record", m.id)
		}
	}
	if total != records {
		w.Errorf("the mappers wrote %d records, want %d", total, records)
	}
}

func TestReadingsFollowTheMappersAsTheyJoinAndLeave(t *testing.T) {
	inTestEnv(t, func(w testEnv) {
		const networks = 100
		var passes [][]Reading
		taker := w.join(Config{})
		drive := func(within time.Duration, mappers ...*testService) {
			w.Helper()
			began := time.Now()
			passes = append(passes, pass(len(passes), networks))
			taker.mustImport(passes[len(passes)-1])
			if took := time.Since(began); took > within {
				w.Errorf("the import took %v, want at most %v", took, within)
			}
			w.wantRouted(networks, mappers...)
			w.wantLearnt(passes...)
		}
		drive(time.Second, taker)
		m := w.mappers("a", "b")
		drive(2*time.Second, m...)
		m = append(m, w.mappers("c", "d")...)
		drive(2*time.Second, m...)
		m[0].Close()
		drive(2*time.Second, m[1:]...)
		m[1].dead.Store(true)
		drive(lease+3*time.Second, m[2:]...)
		m[2].dead.Store(true)
		m[3].dead.Store(true)
		drive(lease+3*time.Second, taker)
	})
}

func TestAMapperThatIsRegisteredButStuckIsPassedOver(t *testing.T) {
	inTestEnv(t, func(w testEnv) {
		w.mappers("stuck")[0].injectFault(func(_ context.Context, call tap.Call, do func() error) error {
			if !strings.HasPrefix(call.Key, mapperPrefix) {
				return errNoWay
			}
			return do()
		})
		w.join(Config{}).mustImport(pass(0, 3))
		w.wantLearnt(pass(0, 3))
	})
}

func TestARefreshMendsTheIndex(t *testing.T) {
	inTestEnv(t, func(w testEnv) {
		w.mappers("a", "b")[0].mustImport(pass(0, 600))
		ctx, records := w.Context(), w.records()
		x, err := w.passiveReader().openIndex(ctx)
		w.must(err)

		stale, wrong := records[nthNetwork(1)], records[nthNetwork(2)]
		stale.Location, wrong.Spread = suburb.at(0, 500), 999
		for _, b := range []Beacon{stale, wrong} {
			it, err := itemOf(b)
			w.must(err)
			w.must(x.Add(ctx, it))
		}
		_, err = x.Remove(ctx, itemAt(nthNetwork(3), storeLocation(records[nthNetwork(3)].Location)))
		w.must(err)
		w.must(w.store.Delete(ctx, recordKey(nthNetwork(4)), michord.DeleteOptions{}))
		time.Sleep(firstRefreshDelay + time.Minute)
		w.wantAgreement()

		largest := slices.MaxFunc(w.pointers("_index."), func(a, b michord.Pointer) int { return int(a.Size - b.Size) })
		w.must(w.store.Delete(ctx, largest.Key, michord.DeleteOptions{}))
		if _, err := x.Query(ctx, rangeindex.Query{}, nil); err == nil {
			w.Fatal("the index does not miss its largest object")
		}
		time.Sleep(refreshInterval + 2*firstRefreshDelay)
		w.wantAgreement()
		if got := len(w.indexed(earth)); got != 599 {
			w.Errorf("the index has %d beacons, want all but the one that was deleted", got)
		}
	})
}
