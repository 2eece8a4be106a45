package ranges

import (
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/michord/michord"
	wholeobject "github.com/michord/michord/internal/bodyio/whole"
	"github.com/michord/michord/rangeindex"
)

// KindsReport compares the kinds of index on the DAST paper's workload: uniform
// keys of 16 bits, and ranges of five spans.
type KindsReport struct {
	Keys  int       `json:"keys"`
	Spans []int64   `json:"spans"`
	Rows  []KindRow `json:"rows"`
}

// KindRow is one kind of index. A basic one is used without hints, as in its paper.
type KindRow struct {
	Name    string        `json:"name"`
	Insert  IndexCost     `json:"insert"`
	Queries []KindQueries `json:"queries"`
	// Objects and Bytes are what the index keeps, for one copy of each.
	Objects int64 `json:"objects"`
	Bytes   int64 `json:"bytes"`
	// Largest is the bytes of its largest object.
	Largest int64 `json:"largest_object"`
}

// KindQueries is one way to query an index, over all the spans and for each.
type KindQueries struct {
	Name string `json:"name"`
	IndexCost
	BySpan []IndexCost `json:"by_span"`
}

// contender is one row of the comparison.
type contender struct {
	spec  rangeindex.Spec
	basic bool
	ways  []queryWay
}

func (c contender) name() string {
	if c.basic {
		return string(c.spec.Kind) + " basic"
	}
	return string(c.spec.Kind)
}

func (c contender) nameOf(way queryWay) string {
	switch {
	case way.sequential:
		return c.name() + " sequential"
	case way.aor > 0:
		return fmt.Sprintf("%s AoR %.0f%%", c.name(), 100*way.aor)
	}
	return c.name()
}

var (
	comparedPHT  = rangeindex.Spec{Key: rangeindex.Int, Bits: dastBits, Kind: rangeindex.PHT, Block: dastBlock}
	comparedDAST = rangeindex.Spec{Key: rangeindex.Int, Bits: dastBits, Kind: rangeindex.DAST, Fanout: 4, Level: 5}
	comparedDST  = rangeindex.Spec{Key: rangeindex.Int, Bits: dastBits, Kind: rangeindex.DST, Block: dastBlock}
	comparedRDHT = rangeindex.Spec{Key: rangeindex.Int, Bits: dastBits, Kind: rangeindex.RDHT}

	contenders = []contender{
		{spec: comparedPHT, ways: []queryWay{{}}},
		{spec: comparedPHT, basic: true, ways: []queryWay{{}, {sequential: true}}},
		{spec: comparedDAST, ways: []queryWay{{}, {aor: 0.95}, {aor: 0.7}}},
		{spec: comparedDST, ways: []queryWay{{}}},
		{spec: comparedDST, basic: true, ways: []queryWay{{}}},
		{spec: comparedRDHT, ways: []queryWay{{}, {sequential: true}}},
	}
)

// kindsWorkload loads some items, inserts the rest one by one, and then asks.
type kindsWorkload struct {
	items  []rangeindex.Item
	loaded int
	// warmUp is asked after the load, and not measured.
	warmUp []question
	sets   [][]question
}

// planKinds builds each index from nothing, one insert at a time.
func (r *rangesRun) planKinds() {
	keys := uniformKeys(r.opts.Seed, dastBits, r.scale.keys)
	r.report.Kinds = planContest(kindsWorkload{items: keys.items, sets: keys.ranges(dastSpans, r.scale.queries)}, r.inMemory)
}

// planLatency follows the DAST paper's deployment, where each key has 1 KB of data.
func (r *rangesRun) planLatency() {
	const valueBytes = 1000
	keys, value := uniformKeys(r.opts.Seed, dastBits, r.scale.ringKeys), json.RawMessage(strconv.Quote(strings.Repeat("v", valueBytes-2)))
	for i := range keys.items {
		keys.items[i].Value = value
	}
	w := kindsWorkload{items: keys.items, loaded: r.scale.ringKeys - r.scale.ringInserts, sets: keys.ranges(dastSpans, r.scale.ringQueries)}
	w.warmUp = keys.lookups(w.loaded, r.opts.Nodes)
	r.report.Latency = planContest(w, r.onRing)
}

func planContest(w kindsWorkload, plan func(string, func(context.Context, indexSite) error)) *KindsReport {
	report := &KindsReport{Keys: len(w.items), Spans: dastSpans, Rows: make([]KindRow, len(contenders))}
	for i, c := range contenders {
		plan(c.name(), func(ctx context.Context, site indexSite) (err error) {
			report.Rows[i], err = c.run(ctx, site, w)
			return err
		})
	}
	return report
}

func (c contender) run(ctx context.Context, site indexSite, w kindsWorkload) (KindRow, error) {
	x, err := site.build(ctx, c.spec, w.items[:w.loaded])
	if err != nil {
		return KindRow{}, err
	}
	users := site.users(w.items, rangeindex.Options{NoHints: c.basic}, kept)
	if _, err := users.ask(ctx, w.warmUp); err != nil {
		return KindRow{}, err
	}
	inserts, err := users.insert(ctx, w.items[w.loaded:])
	if err != nil {
		return KindRow{}, err
	}
	row := KindRow{Name: c.name(), Insert: site.cost(inserts)}
	for _, way := range c.ways {
		ops, err := users.ask(ctx, slices.Concat(way.of(w.sets)...))
		if err != nil {
			return KindRow{}, err
		}
		queries := KindQueries{Name: c.nameOf(way), IndexCost: site.cost(ops)}
		for span := range slices.Chunk(ops, len(w.sets[0])) {
			queries.BySpan = append(queries.BySpan, site.cost(span))
		}
		row.Queries = append(row.Queries, queries)
	}
	stats, err := x.Stat(ctx)
	if err != nil {
		return KindRow{}, err
	}
	if stats.Items != int64(len(w.items)) {
		return KindRow{}, fmt.Errorf("the index has %d items of the %d that were added", stats.Items, len(w.items))
	}
	row.Objects, row.Bytes = stats.Objects, stats.Bytes
	err = wholeobject.List(ctx, site.stores[0], "", func(page []michord.Pointer) error {
		for _, p := range page {
			row.Largest = max(row.Largest, p.Size)
		}
		return nil
	})
	return row, err
}
