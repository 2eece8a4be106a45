package ranges

import (
	"context"
	"fmt"
	"math"
	"slices"

	"github.com/michord/michord/bench/internal/render"
	"github.com/michord/michord/rangeindex"
)

// The PHT paper's set-up.
const phtBits, phtKeys, phtBlock = 30, 1 << 16, 20

var phtSpec = rangeindex.Spec{Key: rangeindex.Int, Bits: phtBits, Block: phtBlock}

func (r *runner) planPHT() {
	uniform := uniformKeys(r.opts.Seed, phtBits, phtKeys)
	r.planOverhead(uniform, gaussianKeys(r.opts.Seed, phtBits, phtKeys))
	r.planLookups(uniform)
}

func (r *runner) planOverhead(uniform, gaussian intWorkload) {
	replay := r.addReplay(Replay{
		Name: "pht-leaves", Title: fmt.Sprintf("PHT paper, Figure 3: leaves read over the fewest that could hold the answer, with %s keys and B=%d", render.Count(phtKeys), phtBlock),
		format: "%.2f",
		Notes: []string{
			"The paper finds about 1.4 for uniform keys, and at most 1.6 for Gaussian ones. Arithmetic gives 1.40 to 1.42.",
			"It gives no standard deviation. Here that is an eighth of the domain.",
		},
	})
	var spans []int64
	for power := 22; power <= 26; power++ {
		spans, replay.Columns = append(spans, 1<<power), append(replay.Columns, fmt.Sprintf("2^%d", power))
	}
	plan := func(row *ReplayRow, keys intWorkload) {
		sets := keys.ranges(spans, r.scale.replayQueries)
		r.inMemory("pht of "+row.Name+" keys", func(ctx context.Context, b backend) error {
			costs, err := b.buildAndQuery(ctx, phtSpec, keys.items, sets)
			for i, c := range costs {
				row.Measured = append(row.Measured, c.Leaves.Mean/fewestLeaves(sets[i]))
			}
			return err
		})
	}
	plan(replay.add(ReplayRow{Name: "uniform", Expected: slices.Repeat([]float64{1.41}, len(spans))}), uniform)
	plan(replay.add(ReplayRow{Name: "Gaussian"}), gaussian)
}

// fewestLeaves returns the mean, over the queries, of the fewest leaves that could hold the
// answer. Even an empty answer takes one.
func fewestLeaves(queries []testQuery) (mean float64) {
	for _, q := range queries {
		mean += max(math.Ceil(float64(len(q.want))/phtBlock), 1) / float64(len(queries))
	}
	return mean
}

func (r *runner) planLookups(keys intWorkload) {
	replay := r.addReplay(Replay{
		Name: "pht-lookups", Title: fmt.Sprintf("PHT paper, Figure 4: %s lookups in the uniform index", render.Count(r.scale.lookups)),
		Columns: []string{"gets", "rounds", "busiest object, %"}, format: "%.1f",
		Notes: []string{
			"The last column is the share of lookups that get one object. The paper's busiest of 1,000 nodes sees 1.8%.",
			"A fresh handle starts at the root, whose hint saves rounds. The get that opens it is left out.",
		},
	})
	modes := []struct {
		name     string
		options  rangeindex.Options
		handling handlePolicy
	}{
		{"basic binary", rangeindex.Options{NoHints: true, Lookup: rangeindex.LookupBinary}, reuseHandle},
		{"basic linear", rangeindex.Options{NoHints: true, Lookup: rangeindex.LookupLinear}, reuseHandle},
		{"basic parallel", rangeindex.Options{NoHints: true, Lookup: rangeindex.LookupParallel}, reuseHandle},
		{"fresh handle", rangeindex.Options{}, newHandle},
		{"kept handle", rangeindex.Options{}, reuseHandle},
	}
	for _, mode := range modes {
		replay.add(ReplayRow{Name: mode.name})
	}
	queries := keys.lookups(phtKeys, r.scale.lookups)
	r.inMemory("pht lookups", func(ctx context.Context, b backend) error {
		if _, err := b.build(ctx, phtSpec, keys.items); err != nil {
			return err
		}
		for i, mode := range modes {
			ops, err := b.newClients(keys.items, mode.options, mode.handling).query(ctx, queries)
			if err != nil {
				return err
			}
			c := b.cost(ops)
			replay.Rows[i].Measured = []float64{c.Gets.Mean, c.Rounds.Mean, 100 * c.BusiestObject}
		}
		return nil
	})
}
