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

// KindRow has the costs of one kind of index, used either with hints or in its basic form.
type KindRow struct {
	Name    string        `json:"name"`
	Insert  IndexCost     `json:"insert"`
	Queries []KindQueries `json:"queries"`
	// Objects and Bytes are what the index stores, counting one copy of each object.
	Objects int64 `json:"objects"`
	Bytes   int64 `json:"bytes"`
	// Largest is the bytes of its largest object.
	Largest int64 `json:"largest_object"`
}

// KindQueries is the cost of one way to query an index, over all the spans and for each span.
type KindQueries struct {
	Name string `json:"name"`
	IndexCost
	BySpan []IndexCost `json:"by_span"`
}

// variant is one row of the comparison: a kind of index, and the modes in which it is queried.
type variant struct {
	spec  rangeindex.Spec
	basic bool
	modes []queryMode
}

func (c variant) name() string {
	if c.basic {
		return string(c.spec.Kind) + " basic"
	}
	return string(c.spec.Kind)
}

func (c variant) nameOf(mode queryMode) string {
	switch {
	case mode.sequential:
		return c.name() + " sequential"
	case mode.aor > 0:
		return fmt.Sprintf("%s AoR %.0f%%", c.name(), 100*mode.aor)
	}
	return c.name()
}

var (
	comparedPHT  = rangeindex.Spec{Key: rangeindex.Int, Bits: dastBits, Kind: rangeindex.PHT, Block: dastBlock}
	comparedDAST = rangeindex.Spec{Key: rangeindex.Int, Bits: dastBits, Kind: rangeindex.DAST, Fanout: 4, Level: 5}
	comparedDST  = rangeindex.Spec{Key: rangeindex.Int, Bits: dastBits, Kind: rangeindex.DST, Block: dastBlock}
	comparedRDHT = rangeindex.Spec{Key: rangeindex.Int, Bits: dastBits, Kind: rangeindex.RDHT}

	variants = []variant{
		{spec: comparedPHT, modes: []queryMode{{}}},
		{spec: comparedPHT, basic: true, modes: []queryMode{{}, {sequential: true}}},
		{spec: comparedDAST, modes: []queryMode{{}, {aor: 0.95}, {aor: 0.7}}},
		{spec: comparedDST, modes: []queryMode{{}}},
		{spec: comparedDST, basic: true, modes: []queryMode{{}}},
		{spec: comparedRDHT, modes: []queryMode{{}, {sequential: true}}},
	}
)

// kindsWorkload loads its first items in bulk, inserts the rest one by one, and then runs its
// sets of queries.
type kindsWorkload struct {
	items  []rangeindex.Item
	loaded int
	// warmUp is run after the load, and is not measured.
	warmUp []testQuery
	sets   [][]testQuery
}

// planKinds builds each index from nothing, one insert at a time.
func (r *runner) planKinds() {
	keys := uniformKeys(r.opts.Seed, dastBits, r.scale.keys)
	r.report.Kinds = planComparison(kindsWorkload{items: keys.items, sets: keys.ranges(dastSpans, r.scale.queries)}, r.inMemory)
}

// planLatency follows the DAST paper's deployment, where each key has 1 KB of data.
func (r *runner) planLatency() {
	const valueBytes = 1000
	keys, value := uniformKeys(r.opts.Seed, dastBits, r.scale.ringKeys), json.RawMessage(strconv.Quote(strings.Repeat("v", valueBytes-2)))
	for i := range keys.items {
		keys.items[i].Value = value
	}
	w := kindsWorkload{items: keys.items, loaded: r.scale.ringKeys - r.scale.ringInserts, sets: keys.ranges(dastSpans, r.scale.ringQueries)}
	w.warmUp = keys.lookups(w.loaded, r.opts.Nodes)
	r.report.Latency = planComparison(w, r.onRing)
}

// planComparison adds a job for each variant by calling plan, and returns the report that the
// jobs will fill in.
func planComparison(w kindsWorkload, plan func(string, func(context.Context, backend) error)) *KindsReport {
	report := &KindsReport{Keys: len(w.items), Spans: dastSpans, Rows: make([]KindRow, len(variants))}
	for i, c := range variants {
		plan(c.name(), func(ctx context.Context, b backend) (err error) {
			report.Rows[i], err = c.run(ctx, b, w)
			return err
		})
	}
	return report
}

func (c variant) run(ctx context.Context, b backend, w kindsWorkload) (KindRow, error) {
	x, err := b.build(ctx, c.spec, w.items[:w.loaded])
	if err != nil {
		return KindRow{}, err
	}
	cs := b.newClients(w.items, rangeindex.Options{NoHints: c.basic}, reuseHandle)
	if _, err := cs.query(ctx, w.warmUp); err != nil {
		return KindRow{}, err
	}
	inserts, err := cs.insert(ctx, w.items[w.loaded:])
	if err != nil {
		return KindRow{}, err
	}
	row := KindRow{Name: c.name(), Insert: b.cost(inserts)}
	for _, mode := range c.modes {
		ops, err := cs.query(ctx, slices.Concat(mode.apply(w.sets)...))
		if err != nil {
			return KindRow{}, err
		}
		queries := KindQueries{Name: c.nameOf(mode), IndexCost: b.cost(ops)}
		for span := range slices.Chunk(ops, len(w.sets[0])) {
			queries.BySpan = append(queries.BySpan, b.cost(span))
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
	err = wholeobject.List(ctx, b.stores[0], "", func(page []michord.Pointer) error {
		for _, p := range page {
			row.Largest = max(row.Largest, p.Size)
		}
		return nil
	})
	return row, err
}
