package ranges

import (
	"context"
	"fmt"
	"slices"

	"github.com/michord/michord/bench/internal/render"
	"github.com/michord/michord/rangeindex"
)

const placeLabBlock = 500

// BoxesReport is the result of the Place Lab paper's experiment on a ring: queries for boxes
// of up to a degree, and then inserts, on a PHT of places.
type BoxesReport struct {
	// Source names the user's table, and is empty for generated places.
	Source string `json:"source"`
	Places int    `json:"places"`
	Block  int    `json:"block"`
	// Rows are of an index that was loaded in bulk, on the ring.
	Rows []BoxRow `json:"rows"`
	// Grown has the same boxes on an index that grew by splits, in memory.
	Grown []BoxRow `json:"grown"`
}

// BoxRow has the costs of one way of using the index: warm, cold, cold with open, or basic.
type BoxRow struct {
	Name   string    `json:"name"`
	Query  IndexCost `json:"query"`
	Insert IndexCost `json:"insert,omitzero"`
}

var boxModes = []struct {
	name     string
	options  rangeindex.Options
	handling handlePolicy
}{
	{name: "warm", handling: reuseHandle},
	{name: "cold", handling: newHandle},
	{name: "cold with open", handling: newHandleTimed},
	{name: "basic", options: rangeindex.Options{NoHints: true}},
}

func (r *runner) planBoxes(w geoWorkload) {
	report := &BoxesReport{Source: w.source, Places: w.loaded, Block: placeLabBlock}
	r.report.Boxes = report
	spec := rangeindex.Spec{Key: rangeindex.Geo, Block: placeLabBlock}
	r.onRing("boxes", func(ctx context.Context, b backend) error {
		if _, err := b.build(ctx, spec, w.items[:w.loaded]); err != nil {
			return err
		}
		rows, cs, err := w.queryBoxes(ctx, b)
		if err != nil {
			return err
		}
		rest := w.items[w.loaded:]
		for i := range cs {
			ops, err := cs[i].insert(ctx, rest[i*len(rest)/len(cs):(i+1)*len(rest)/len(cs)])
			if err != nil {
				return err
			}
			rows[i].Insert = b.cost(ops)
		}
		report.Rows = rows
		_, err = cs[0].query(ctx, []testQuery{queryForAll(len(w.items))})
		return err
	})
	r.inMemory("boxes on a grown index", func(ctx context.Context, b backend) error {
		x, err := b.build(ctx, spec, nil)
		// Growing by a tenth at a time splits leaves much as single inserts do, with far fewer puts.
		for have, next := 0, 0; have < w.loaded && err == nil; have = next {
			next = min(have+have/10+1, w.loaded)
			err = x.Add(ctx, w.items[have:next]...)
		}
		if err == nil {
			b.stores = slices.Repeat(b.stores, r.opts.Nodes) // so that handles are as warm as on the ring
			report.Grown, _, err = w.queryBoxes(ctx, b)
		}
		return err
	})
}

// queryBoxes runs the box queries in each of boxModes. It returns a row for each mode, and the
// clients that it used.
func (w geoWorkload) queryBoxes(ctx context.Context, b backend) (rows []BoxRow, all []*clients, err error) {
	for _, mode := range boxModes {
		cs := b.newClients(w.items, mode.options, mode.handling)
		costs, err := cs.querySets(ctx, [][]testQuery{w.warmUp, w.boxes})
		if err != nil {
			return nil, nil, err
		}
		rows, all = append(rows, BoxRow{Name: mode.name, Query: costs[1]}), append(all, cs)
	}
	return rows, all, nil
}

func queryForAll(items int) (q testQuery) {
	for n := range int32(items) {
		q.want = append(q.want, n)
	}
	return q
}

func (r *runner) planCurves(w geoWorkload) {
	replay := r.addReplay(Replay{
		Name: "curves", Title: fmt.Sprintf("Place Lab paper, Table 2: a basic PHT of %s with B=%d, by curve", placesOf(w.loaded, w.source), placeLabBlock),
		Columns: []string{"mean depth", "occupancy, %", "gets for a box"}, format: "%.2f",
		Notes: []string{
			"The paper's 100,000 places are access points in the United States, so compare the curves and not the sources.",
			"The three curves cut the world into the same cells on every second level.",
		},
	})
	r.report.Map = &LeafMap{Source: w.source, Places: w.loaded, Block: placeLabBlock, Bounds: boundsOf(w.points)}
	for _, paper := range []ReplayRow{
		{Name: string(rangeindex.CurveZ), Paper: []float64{18.417, 39.526, 26.21}},
		{Name: string(rangeindex.CurveHilbert), Paper: []float64{18.424, 39.063, 25.76}},
		{Name: string(rangeindex.CurveGray), Paper: []float64{18.42, 39.526, 26.206}},
	} {
		row, curve := replay.add(paper), rangeindex.Curve(paper.Name)
		r.inMemory("the "+row.Name+" curve", func(ctx context.Context, b backend) error {
			x, err := b.build(ctx, rangeindex.Spec{Key: rangeindex.Geo, Block: placeLabBlock, Curve: curve}, w.items[:w.loaded])
			if err != nil {
				return err
			}
			var leaves []rangeindex.Leaf
			depths := 0
			err = x.Leaves(ctx, nil, func(l rangeindex.Leaf) error {
				leaves, depths = append(leaves, l), depths+len(l.Label)
				return nil
			})
			if err != nil {
				return err
			}
			if curve == rangeindex.CurveZ {
				r.report.Map.Leaves = leaves
			}
			ops, err := b.newClients(w.items, rangeindex.Options{NoHints: true}, reuseHandle).query(ctx, w.boxes)
			if err != nil {
				return err
			}
			count := float64(len(leaves))
			row.Measured = []float64{float64(depths) / count, 100 * float64(w.loaded) / placeLabBlock / count, b.cost(ops).Gets.Mean}
			return nil
		})
	}
}

func placesOf(count int, source string) string {
	if source == "" {
		return render.Count(count) + " generated places"
	}
	return render.Count(count) + " places from " + source
}
