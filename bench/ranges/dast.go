package ranges

import (
	"context"
	"fmt"
	"slices"

	"github.com/michord/michord/bench/internal/render"
	"github.com/michord/michord/rangeindex"
)

// The DAST paper's set-up.
const dastBits, dastKeys, dastBlock = 16, 1 << 14, 60

var dastSpans = []int64{512, 1024, 2048, 4096, 8192}

func spanColumns() (columns []string) {
	for _, span := range dastSpans {
		columns = append(columns, fmt.Sprint(span))
	}
	return columns
}

func (r *runner) planDAST() {
	r.planCovers()
	keys := uniformKeys(r.opts.Seed, dastBits, dastKeys)
	sets := keys.ranges(dastSpans, r.scale.replayQueries)
	r.planAoR(keys.items, sets)
	r.planLeaves(keys.items, sets)
}

// planCovers measures a DAST's covers, which are the segments that it reads for a range. A
// cover does not depend on the keys, so it uses few. Every segment is then one object, and so
// one get.
func (r *runner) planCovers() {
	const few = 1 << 8
	keys := uniformKeys(r.opts.Seed, dastBits, few)
	sets := keys.ranges(dastSpans, 2*r.scale.replayQueries)
	replay := r.addReplay(Replay{
		Name: "dast-covers", Title: "DAST paper, Table I and Figures 2 and 3: segments read for an exact range, by span",
		Columns: spanColumns(), format: "%.1f",
		Notes: []string{
			"Each segment is one get. The stat that notices a drop is left out. Expected is the least exact cover, by arithmetic.",
			"The paper's table cannot hold as printed: with N=5 no segment spans over 256 keys, so 8192 takes at least 32.",
		},
	})
	for _, tree := range []struct {
		fanout, level   int
		expected, paper []float64
	}{
		{4, 4, []float64{13.1, 14.9, 15.9, 18.1, 21.9}, []float64{12.8, 13.7, 14.4, 15.35, 16.7}},
		{4, 5, []float64{13.0, 15.1, 19.0, 26.9, 43.0}, []float64{12.8, 13.7, 15.4, 18.4, 23.3}},
		{2, 1, []float64{9.0, 10.0, 11.0, 12.1, 13.0}, nil},
		{fanout: 4, level: 1}, {fanout: 8, level: 1}, {fanout: 16, level: 1},
	} {
		row := replay.add(ReplayRow{Name: fmt.Sprintf("M=%d N=%d", tree.fanout, tree.level), Expected: tree.expected, Paper: tree.paper})
		spec := rangeindex.Spec{Key: rangeindex.Int, Bits: dastBits, Kind: rangeindex.DAST, Fanout: tree.fanout, Level: tree.level, Block: few}
		r.inMemory("dast "+row.Name, func(ctx context.Context, b backend) error {
			costs, err := b.buildAndQuery(ctx, spec, keys.items, sets)
			row.appendMeasured(costs, meanGets)
			return err
		})
	}
}

func (r *runner) planAoR(items []rangeindex.Item, sets [][]testQuery) {
	replay := r.addReplay(Replay{
		Name: "dast-aor", Title: "DAST paper, Table II: M=4 and N=5, by the AoR asked for", format: "%.1f",
		Notes: []string{
			"Means are over the five spans. The paper's gets are too few for its own tree, as in its Table I.",
			"Its worked example, whose AoR is 8/10, has 17 keys. An index has a power of two, so only the library's tests replay it.",
		},
	})
	gets := replay.add(ReplayRow{Name: "gets", Paper: []float64{16.84, 13.26, 11.54, 9.76, 8.32, 7.72, 7.5}})
	obtained := replay.add(ReplayRow{Name: "AoR obtained, %"})
	var some []testQuery
	for _, set := range sets {
		some = append(some, set[:len(set)/4]...)
	}
	var asked [][]testQuery
	for percent := 100; percent >= 70; percent -= 5 {
		replay.Columns = append(replay.Columns, fmt.Sprintf("%d%%", percent))
		asked = slices.Concat(asked, queryMode{aor: float64(percent) / 100}.apply([][]testQuery{some}))
	}
	r.inMemory("dast by AoR", func(ctx context.Context, b backend) error {
		costs, err := b.buildAndQuery(ctx, comparedDAST, items, asked)
		gets.appendMeasured(costs, meanGets)
		obtained.appendMeasured(costs, percentAoR)
		return err
	})
}

func (r *runner) planLeaves(items []rangeindex.Item, sets [][]testQuery) {
	replay := r.addReplay(Replay{
		Name: "dast-pht", Title: fmt.Sprintf("DAST paper, Table III: a basic PHT of %s keys with B=%d, by span", render.Count(dastKeys), dastBlock),
		Columns: spanColumns(), format: "%.1f",
		Notes: []string{"Gets include interior nodes."},
	})
	leaves := replay.add(ReplayRow{Name: "leaves", Expected: []float64{4.4, 7.7, 14.6, 28.0, 54.9}})
	gets := replay.add(ReplayRow{Name: "gets", Paper: []float64{10.7, 17.9, 32.3, 58.6, 111.9}})
	obtained := replay.add(ReplayRow{Name: "AoR, %", Paper: []float64{79, 86, 92, 96, 98}})
	r.inMemory("pht by span", func(ctx context.Context, b backend) error {
		costs, err := b.buildAndQuery(ctx, comparedPHT, items, sets)
		leaves.appendMeasured(costs, meanLeaves)
		gets.appendMeasured(costs, meanGets)
		obtained.appendMeasured(costs, percentAoR)
		return err
	})
}
