package ranges

import (
	"context"
	"errors"
	"math"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/bench/internal/render/rendertest"
	"github.com/michord/michord/internal/sim/tap"
	"github.com/michord/michord/michordtest"
	"github.com/michord/michord/rangeindex"
	"github.com/michord/michord/topology"
)

var tinyScale = scale{
	nodes: 4, keys: 256, queries: 4, ringKeys: 8, ringInserts: 4, ringQueries: 1,
	replayQueries: 40, lookups: 200, rdhtItems: 200, places: 4000, boxes: 24, placeInserts: 8,
}

func tinyRun(t *testing.T, opts Options, parts ...string) Report {
	t.Helper()
	opts.Parts = parts
	report, err := runAtScale(t.Context(), opts, tinyScale)
	if err != nil {
		t.Fatal(err)
	}
	return report
}

func pageOf(t *testing.T, report Report) string {
	t.Helper()
	var page strings.Builder
	if err := report.WriteHTML(&page, ""); err != nil {
		t.Fatal(err)
	}
	return rendertest.SelfContained(t, page.String())
}

func TestRoundsAreTheLongestChainOfCalls(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		// A call takes a second for each byte of its key after the first.
		store := metered(tap.Tap{Store: new(michordtest.MemStore), Around: func(_ context.Context, c tap.Call, do func() error) error {
			time.Sleep(time.Duration(len(c.Key)-1) * time.Second)
			return do()
		}})
		var op indexOp
		together := func(keys ...string) {
			var calls sync.WaitGroup
			for _, key := range keys {
				calls.Go(func() { _, _ = store.Get(op.attach(t.Context()), key, michord.GetOptions{}) })
			}
			calls.Wait()
		}
		together("a", "b", "c", "slow")
		together("a")
		together("a", "slower")
		_, _ = store.Get(t.Context(), "uncharged", michord.GetOptions{})
		if c := (backend{}).cost([]*indexOp{&op}); c.Rounds.Mean != 3 || c.Gets.Mean != 7 || c.BusiestObject != 3 {
			t.Errorf("the cost is %+v, want 7 gets in 3 rounds, 3 of them of one object", c)
		}
	})
}

func TestAWrongAnswerFailsTheRangesRun(t *testing.T) {
	keys := uniformKeys(1, 8, 100)
	moved := rangeindex.Item{ID: "0", Key: keys.items[1].Key}
	for says, held := range map[string][]rangeindex.Item{
		"99 items, which are not the 100": keys.items[1:],
		"never added":                     append([]rangeindex.Item{moved}, keys.items[1:]...),
	} {
		synctest.Test(t, func(t *testing.T) {
			b := backend{stores: []michord.Store{new(michordtest.MemStore)}, checked: new(atomic.Int64)}
			if _, err := b.build(t.Context(), comparedPHT, held); err != nil {
				t.Fatal(err)
			}
			_, err := b.newClients(keys.items, rangeindex.Options{}, reuseHandle).querySets(t.Context(), keys.ranges([]int64{256}, 1))
			if err == nil || !strings.Contains(err.Error(), says) || b.checked.Load() != 0 {
				t.Errorf("got %v with %d checked, want %q", err, b.checked.Load(), says)
			}
		})
	}
}

func TestTheReplaysAgreeWithArithmetic(t *testing.T) {
	report, compared := tinyRun(t, Options{Seed: 1}, papersPart), 0
	for _, replay := range report.Replays {
		for _, row := range replay.Rows {
			if len(row.Measured) != len(replay.Columns) || slices.Min(row.Measured) <= 0 {
				t.Fatalf("%s, %s: measured %v for %q", replay.Name, row.Name, row.Measured, replay.Columns)
			}
			for i, expected := range row.Expected {
				if compared++; math.Abs(row.Measured[i]-expected) > 0.05*expected {
					t.Errorf("%s, %s, %s: %v is not within 5%% of %v", replay.Name, row.Name, replay.Columns[i], row.Measured[i], expected)
				}
			}
		}
	}
	if compared != 25 {
		t.Errorf("compared %d figures, want 15 covers, 5 counts of leaves and 5 ratios", compared)
	}
}

func TestAReplayShowsHowFarOffItIs(t *testing.T) {
	replay := Replay{Columns: []string{"a", "b"}, format: "%.1f"}
	replay.add(ReplayRow{Name: "x", Measured: []float64{10.1, 16}, Expected: []float64{10, 20}, Paper: []float64{1, 2}})
	rendertest.WantRows(t, replay.table(), "x|this run|10.1|16.0|20.0%", "|expected|10.0|20.0|-", "|paper|1.0|2.0|-")
}

func TestEachKindOfIndexPaysForItsOwnDesign(t *testing.T) {
	report := tinyRun(t, Options{}, kindsPart, latencyPart)
	rows, queries := map[string]KindRow{}, map[string]IndexCost{}
	for _, row := range report.Kinds.Rows {
		rows[row.Name] = row
	}
	for _, q := range report.Kinds.queries() {
		if queries[q.Name] = q.IndexCost; q.Count != 20 || q.Items != report.Kinds.Rows[0].Queries[0].Items || q.MS != (Spread{}) {
			t.Errorf("%s did not have the same 20 queries, in memory: %+v", q.Name, q)
		}
	}
	for claim, holds := range map[string]bool{
		"a warm PHT inserts in one get":  rows["pht"].Insert.Gets.Median == 1 && rows["pht basic"].Insert.Gets.Median > 1,
		"a DAST puts on its five levels": rows["dast"].Insert.Puts.Mean == 5 && rows["dast"].Insert.Rounds.P90 <= 3,
		"a DST keeps more than a DAST":   rows["dst"].Bytes > rows["dast"].Bytes && rows["dast"].Bytes > rows["pht"].Bytes,
		"an RDHT's objects are small":    rows["rdht"].Objects > 256 && rows["rdht"].Largest < rows["pht"].Largest,
		"a basic DST loads its root":     rows["dst basic"].Insert.BusiestObject == 1,
		"a DAST's gets are side by side": queries["dast"].Rounds.Median <= 1+queries["dast"].Stats.Median && queries["dast"].Gets.Median > 10,
		"only a PHT fetches extra items": queries["dast"].AoR == 1 && queries["pht"].AoR < 1,
		"a lower AoR saves gets":         queries["dast AoR 70%"].Gets.Mean < queries["dast"].Gets.Mean,
		"a scan has one get in flight":   queries["rdht sequential"].Rounds == queries["rdht sequential"].Gets,
	} {
		if !holds {
			t.Errorf("it is false that %s: %+v", claim, report.tables()[:2])
		}
	}
	for _, row := range report.Latency.Rows {
		if q := row.Queries[0]; row.Insert.MS.Mean < report.MeanRTTMS/2 || q.MS.Mean < 1 || q.BusiestNode < 1 {
			t.Errorf("%s did not wait for a network with a mean RTT of %v ms: %+v", row.Name, report.MeanRTTMS, row)
		}
	}
	if n := strings.Count(pageOf(t, report), "<svg"); n != 2 {
		t.Errorf("the page has %d charts, want 2", n)
	}
}

func TestAWarmHandleSavesRoundsOnARing(t *testing.T) {
	report := tinyRun(t, Options{}, boxesPart).Boxes
	rows := report.Rows
	if grown := report.Grown[0].Query; grown.Items != rows[0].Query.Items || grown.Leaves != rows[0].Query.Leaves {
		t.Errorf("a grown index read %+v, and a loaded one %+v", grown, rows[0].Query)
	}
	warm, cold, withOpen, basic := rows[0], rows[1], rows[2], rows[3]
	if warm.Query.Rounds.Median > 2 || withOpen.Query.Rounds.Median > 5 || warm.Insert.Gets.Median != 1 || warm.Insert.Puts.Median != 1 {
		t.Errorf("warm is %+v, and cold %+v", warm, withOpen)
	}
	if warm.Query.Rounds.Mean >= cold.Query.Rounds.Mean || warm.Query.MS.Mean >= basic.Query.MS.Mean {
		t.Errorf("warm is %+v, cold %+v and basic %+v", warm.Query, cold.Query, basic.Query)
	}
	if withOpen.Query.Rounds.Median != cold.Query.Rounds.Median+1 {
		t.Errorf("opening takes a query from %v rounds to %v", cold.Query.Rounds, withOpen.Query.Rounds)
	}
}

func TestTheMapHasEveryPlaceAndKeepsTextAsText(t *testing.T) {
	// Boxes around these cross the antimeridian and touch the pole.
	var places []michord.Location
	for i := range 1500 {
		places = append(places, michord.Location{Lat: 90 - float64(i%50)/100, Lon: math.Remainder(179.85+float64(i/50)/100, 360)})
	}
	report := tinyRun(t, Options{Places: places, PlacesName: "<script>{{.}}"}, curvesPart)
	held, page := 0, pageOf(t, report)
	for _, l := range report.Map.Leaves {
		held += l.Items
	}
	if want := len(places) - len(boxModes)*tinyScale.placeInserts; held != want || report.Map.Places != want || report.Checked != 3*24 {
		t.Errorf("the leaves hold %d of %d places, want %d, and %d boxes were checked", held, report.Map.Places, want, report.Checked)
	}
	if strings.Count(page, "<svg") != 2 || !strings.Contains(page, "<rect") || !strings.Contains(page, "&lt;script&gt;{{.}}") {
		t.Errorf("the page is\n%s", page)
	}
	if box := boxAround(michord.Location{Lat: 89.75, Lon: 179.75}, 1); box != (rangeindex.Box{South: 89.25, West: 179.25, North: 90, East: -179.75}) {
		t.Errorf("the box is %+v", box)
	}
}

func TestRangesRefusesBadOptions(t *testing.T) {
	for says, opts := range map[string]Options{
		"is not a part": {Parts: []string{"trees"}},
		"between 4 and": {Nodes: 3},
		"too few":       {Places: []michord.Location{}},
		"5":             {Nodes: 6, Topology: topology.World(5, 1)},
	} {
		if _, err := Run(t.Context(), opts); !errors.Is(err, michord.ErrInvalid) || !strings.Contains(err.Error(), says) {
			t.Errorf("got %v, want a refusal with %q", err, says)
		}
	}
}

func TestRangesEndsWithItsContext(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	var ended atomic.Int64
	opts := Options{Parts: []string{kindsPart, latencyPart}, Progress: func(int, int) {
		ended.Add(1)
		cancel()
	}}
	if _, err := runAtScale(ctx, opts, tinyScale); !errors.Is(err, context.Canceled) || ended.Load() == 0 {
		t.Errorf("got %v, after %d experiments", err, ended.Load())
	}
}
