package placelab

import (
	"context"
	"errors"
	"math"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/formats/codec"
	"github.com/michord/michord/internal/sim/tap"
	"github.com/michord/michord/internal/sphere"
	"github.com/michord/michord/rangeindex"
)

func TestAnUnusedServiceLeavesTheStoreAlone(t *testing.T) {
	inTestEnv(t, func(w testEnv) {
		p := w.join(Config{})
		time.Sleep(24 * time.Hour)
		if calls := p.made(); len(calls) != 1 || calls[0].Op != tap.Get || len(w.pointers("")) > 0 {
			w.Errorf("in a day it made the calls %v, want one get", calls)
		}
		p.mustImport(pass(0, 3))
		time.Sleep(3 * sweepInterval)
		p.made()
		time.Sleep(24 * time.Hour)
		if calls := p.made(); len(calls) > 0 {
			w.Errorf("in the day after its use it made the calls %v", calls)
		}
	})
}

func TestALocateIsOneRoundOfReads(t *testing.T) {
	inTestEnv(t, func(w testEnv) {
		w.join(Config{}).mustImport(pass(0, 20))
		p := w.join(Config{})
		time.Sleep(time.Second)
		p.made()
		scan, began := scanOf(pass(0, 20)), time.Now()
		fix, err := p.Locate(w.Context(), append(scan, scan[0]), LocateOptions{})
		w.must(err)
		if took, calls := time.Since(began), p.made(); took != callTime || len(calls) != 20 || countCalls(calls, tap.Get, recordPrefix) != 20 {
			w.Errorf("it took %v for the calls %v, want 20 gets in %v", took, calls, callTime)
		}
		if want, _ := Position(scan, w.indexed(earth), LocateOptions{}); fix != want || fix.Beacons != 20 {
			w.Errorf("the fix is %+v, and from the fetched region %+v", fix, want)
		}
	})
}

func TestALocateThatCannotTellNeverSaysNotFound(t *testing.T) {
	inTestEnv(t, func(w testEnv) {
		p := w.join(Config{})
		scan := scanOf(pass(0, 3))
		if _, err := p.Locate(w.Context(), scan, LocateOptions{}); !errors.Is(err, michord.ErrNotFound) {
			w.Errorf("on an empty store: %v", err)
		}
		p.mustImport(pass(0, 3))
		p.injectFault(func(_ context.Context, call tap.Call, do func() error) error {
			if call.Key == recordKey(scan[0].Beacon) {
				return errNoWay
			}
			return do()
		})
		if fix, err := p.Locate(w.Context(), scan, LocateOptions{}); err != nil || fix.Beacons != 2 {
			w.Errorf("with two of three records: %+v, %v", fix, err)
		}
		if _, err := p.Locate(w.Context(), scan[:2], LocateOptions{}); !errors.Is(err, michord.ErrUnavailable) {
			w.Errorf("with one of two records: %v", err)
		}
	})
}

func TestAnImportCostsThreeCallsForEachBeacon(t *testing.T) {
	inTestEnv(t, func(w testEnv) {
		const networks = 1000
		p := w.join(Config{})
		readings := slices.Concat(pass(0, networks), pass(1, networks))
		p.mustImport(readings)
		if calls := len(p.made()); calls > 3*networks+networks/10 {
			w.Errorf("%d beacons took %d calls", networks, calls)
		}
		w.wantLearnt(readings)
		southWest, northEast := suburb.at(-10, -10), suburb.at(90, 10)
		if got := w.indexed(rangeindex.Box{South: southWest.Lat, West: southWest.Lon, North: northEast.Lat, East: northEast.Lon}); len(got) != 5 {
			w.Errorf("the first 90 m of the street has %d beacons, want 5", len(got))
		}
	})
}

func TestImportingTwiceChangesNothing(t *testing.T) {
	inTestEnv(t, func(w testEnv) {
		var readings []Reading
		for i := range MaxReadings + 200 {
			two := pass(i, 2)
			two[1].Time, two[1].At = time.Time{}, suburb.at(0, float64(i)/10)
			readings = append(readings, two...)
		}
		p := w.join(Config{})
		p.mustImport(readings)
		before := w.pointers("")
		slices.Reverse(readings)
		for chunk := range slices.Chunk(readings, 900) {
			p.mustImport(slices.Concat(chunk, chunk))
		}
		if after := w.pointers(""); !reflect.DeepEqual(after, before) {
			w.Errorf("the store went from %+v to %+v", before, after)
		}

		records := w.records()
		latest := slices.DeleteFunc(readings, func(r Reading) bool { return r.Time.IsZero() })[:MaxReadings]
		if got, want := records[nthNetwork(1)], Learn(nthNetwork(1), latest); got != want {
			w.Errorf("the dated beacon is %+v, and by its latest readings %+v", got, want)
		}
		undated := records[nthNetwork(2)]
		if off := sphere.Metres(undated.Location, suburb.at(0, 60)); undated.Readings != MaxReadings || off > 3 {
			w.Errorf("the undated beacon has %d readings, and is %.1f m from the middle of them all", undated.Readings, off)
		}
	})
}

func TestAMovedBeaconLeavesNothingBehind(t *testing.T) {
	inTestEnv(t, func(w testEnv) {
		p := w.join(Config{})
		all := pass(0, 2)
		p.mustImport(all)
		elsewhere := suburb.at(20_000, 0)
		for day := range 4 {
			moved := []Reading{{Beacon: nthNetwork(1), At: elsewhere, Time: firstDrive.AddDate(0, 1, day)}}
			p.mustImport(moved)
			all = append(all, moved...)
			w.wantLearnt(all)
			if _, listed := w.indexed(earth)[nthNetwork(1)]; day == 0 && listed {
				w.Error("a beacon that is moving is in the index")
			}
		}
		if b := w.indexed(earth)[nthNetwork(1)]; sphere.Metres(b.Location, elsewhere) > 1 {
			w.Errorf("once settled, the index has it as %+v", b)
		}
	})
}

func TestWhatIsNoReadingIsRefusedWhole(t *testing.T) {
	inTestEnv(t, func(w testEnv) {
		p := w.join(Config{})
		for _, bad := range []Reading{
			{Beacon: "wifi:zz"},
			{Beacon: "wifi:01:23:45:67:89:AB"},
			{Beacon: nthNetwork(1), At: michord.Location{Lat: 91}},
			{Beacon: nthNetwork(1), At: michord.Location{Lon: math.NaN()}},
			{Beacon: nthNetwork(1), Accuracy: -1},
			{Beacon: nthNetwork(1), Accuracy: math.NaN()},
		} {
			if err := p.tryImport(append(pass(0, 2), bad)); !errors.Is(err, michord.ErrInvalid) {
				w.Errorf("%+v: %v", bad, err)
			}
		}
		p.mustImport([]Reading{{Beacon: nthNetwork(1), Accuracy: WorstAccuracy + 1}})
		if err := p.Fetch(w.Context(), rangeindex.Box{South: 2, North: 1}, nil); !errors.Is(err, michord.ErrInvalid) {
			w.Errorf("a box that is upside down: %v", err)
		}
		if stored := w.pointers(""); len(stored) > 0 {
			w.Errorf("the store has %+v", stored)
		}
	})
}

func TestTheLargestBatchCanBeRead(t *testing.T) {
	b := batch{format, map[ID][]storedReading{}}
	for n := range int64(maxBatchReadings) {
		id, err := CellID(999, 1<<15-1, 1<<24-1, 1<<36-1-n)
		if err != nil {
			t.Fatal(err)
		}
		b.Readings[id] = []storedReading{{Lat: 0.1, Lon: 0.1, Accuracy: 0.1, Signal: math.MinInt, Millis: math.MaxInt64}}
	}
	if size := len(codec.Encode(b)); size > maxObjectBytes {
		t.Errorf("it has %d bytes, and the limit is %d", size, maxObjectBytes)
	}
}

func TestAnUnreadableRecordIsKeptAndHoldsUpNoOther(t *testing.T) {
	for says, body := range map[string][]byte{
		"upgrade":   codec.Encode(map[int]int{1: format + 1, 2: 7}),
		"remove it": []byte("a user's own object"),
	} {
		inTestEnv(t, func(w testEnv) {
			key := recordKey(nthNetwork(1))
			w.put(key, body)
			before := w.pointers(key)
			p := w.join(Config{})
			if err := p.tryImport(pass(0, 3)); !errors.Is(err, michord.ErrUncertain) || !strings.Contains(err.Error(), says) {
				w.Errorf("the import gave %v, want a mention of %q", err, says)
			}
			if !reflect.DeepEqual(w.pointers(key), before) || len(w.indexed(earth)) != 2 {
				w.Errorf("the record was changed, or the index has not the two others: %v", w.indexed(earth))
			}
			w.must(w.store.Delete(w.Context(), key, michord.DeleteOptions{}))
			time.Sleep(2 * sweepInterval)
			w.wantLearnt(pass(0, 3))
		})
	}
}

func TestADroppedIndexIsMadeAgain(t *testing.T) {
	inTestEnv(t, func(w testEnv) {
		writer, reader := w.join(Config{}), w.join(Config{})
		count := func() (n int) {
			w.must(reader.Fetch(w.Context(), earth, func(Beacon) error { n++; return nil }))
			return n
		}
		writer.mustImport(pass(0, 3))
		before := count()
		w.must(rangeindex.Drop(w.Context(), w.store, indexName))
		writer.mustImport(pass(0, 3))
		if after := count(); before != 3 || after != 3 {
			w.Errorf("a fetch gave %d beacons before the drop and %d after, want 3", before, after)
		}
	})
}
