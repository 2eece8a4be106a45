package ranges

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/michord/michord/bench/internal/render"
	"github.com/michord/michord/rangeindex"
)

func (r *runner) planRDHT() {
	const bits = 30
	count := r.scale.rdhtItems
	replay := r.addReplay(Replay{
		Name: "rdht-steps", Title: fmt.Sprintf("RDHT paper, Figure 7: %s items, inserted one by one", render.Count(count)),
		Columns: []string{"lookup gets", "lookup rounds", "insert gets", "insert puts", "insert rounds"}, format: "%.1f",
		Notes: []string{
			"The paper takes 6 to 8 steps of one get each, with 10,000 random items. Sorted ones would make its index a list.",
			"Inserts are the last tenth. Lookups are of items that are there.",
		},
	})
	keys := uniformKeys(r.opts.Seed, bits, count)
	queries := keys.lookups(count, r.scale.lookups/10)
	sorted := slices.SortedFunc(slices.Values(keys.items), func(a, b rangeindex.Item) int { return cmp.Compare(a.Key.Int(), b.Key.Int()) })
	plan := func(name string, order []rangeindex.Item, options rangeindex.Options) {
		row := replay.add(ReplayRow{Name: name})
		r.inMemory("rdht, "+name, func(ctx context.Context, b backend) error {
			if _, err := b.build(ctx, rangeindex.Spec{Key: rangeindex.Int, Bits: bits, Kind: rangeindex.RDHT}, nil); err != nil {
				return err
			}
			cs := b.newClients(keys.items, options, reuseHandle)
			inserts, err := cs.insert(ctx, order)
			if err != nil {
				return err
			}
			lookups, err := cs.query(ctx, queries)
			if err != nil {
				return err
			}
			lookup, insert := b.cost(lookups), b.cost(inserts[count-count/10:])
			row.Measured = []float64{lookup.Gets.Mean, lookup.Rounds.Mean, insert.Gets.Mean, insert.Puts.Mean, insert.Rounds.Mean}
			return nil
		})
	}
	plan("random, basic", keys.items, rangeindex.Options{NoHints: true})
	plan("sorted, basic", sorted, rangeindex.Options{NoHints: true})
	plan("random, kept handle", keys.items, rangeindex.Options{})
}
