package main

import (
	"cmp"
	"context"
	"fmt"
	"path/filepath"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"

	"github.com/michord/michord"
	"github.com/michord/michord/bench/ranges"
	"github.com/michord/michord/rangeindex"
)

// maxBenchPlaces bounds the memory that a table of places takes.
const maxBenchPlaces = 20_000_000

// rangesFlags are the flags of bench ranges.
type rangesFlags struct {
	benchFlags
	parts  []string
	places itemSource
}

func rangesCommand() *cobra.Command {
	var r rangesFlags
	cmd := &cobra.Command{
		Use:   "ranges",
		Short: "Compare the kinds of range index with each other, and with their papers",
		Long: `Run PHT, DAST, DST and RDHT on seeded workloads, and count their calls to the store and the
rounds that those take. --out also writes ranges.html, which draws the leaves of a PHT of
places. An answer that differs from brute force's ends the run, with exit status 1.

Parts:
  kinds    every kind on one workload: calls, rounds, storage, accuracy and load
  papers   the DAST, PHT and RDHT papers' experiments, beside their figures
  curves   the three curves beside the Place Lab paper's Table 2, and the drawing
  latency  every kind on a ring of the daemon's own nodes, in virtual time
  boxes    the Place Lab paper's boxes and inserts on such a ring, warm and cold`,
		Example: "  michord bench ranges --quick\n  michord bench ranges --parts boxes,curves --topology rtts.csv --places towns.csv --out results",
		Args:    argCount(0, 0),
		RunE: func(cmd *cobra.Command, _ []string) error {
			if r.parts == nil && cmd.Flags().Changed("parts") {
				return michord.ErrInvalid.Errorf("--parts is empty: write it like kinds,boxes, or leave it out")
			}
			opts, err := r.options(cmd.Flags().Changed("places"))
			if err != nil {
				return err
			}
			ctx, stop := interruptible(cmd.Context())
			defer stop()
			return r.run(ctx, opts)
		},
	}
	flags := cmd.Flags()
	r.define(flags, "run `N` nodes (default 30, or all of a smaller topology)", "run far fewer items and queries, by default on 6 nodes")
	flags.Var(listFlag(&r.parts), "parts", "run only these `PARTS`, separated by commas (default all)")
	flags.StringVar(&r.places.path, "places", "", "take the places from `FILE`, read as by index load (default: generated towns)")
	r.places.addFlags(flags)
	for _, name := range []string{"id-column", "key-column", "decimal-mark"} { // These do not apply to places.
		flags.Lookup(name).Hidden = true
	}
	return cmd
}

func (r rangesFlags) options(withPlaces bool) (opts ranges.Options, err error) {
	opts = ranges.Options{Parts: r.parts, Nodes: r.nodes, Seed: r.seed, Quick: r.quick}
	if opts.Topology, err = r.topology.read(); err != nil {
		return opts, err
	}
	if !withPlaces {
		return opts, r.places.refuseFlags("--places")
	}
	// A report may be shared, so it names the file without its directory.
	opts.Places, opts.PlacesName = []michord.Location{}, quoteIfNeeded(filepath.Base(r.places.name()))
	defer r.places.warn()
	err = r.places.read(rangeindex.Spec{Key: rangeindex.Geo}, func(item rangeindex.Item) error {
		if opts.Places = append(opts.Places, item.Key.Location()); len(opts.Places) > maxBenchPlaces {
			return fmt.Errorf("%s has over %s places: give a sample of them", r.places.name(), humanize.Comma(maxBenchPlaces))
		}
		return nil
	})
	return opts, err
}

func (r rangesFlags) run(ctx context.Context, opts ranges.Options) error {
	abandon, err := r.prepareOut()
	if err != nil {
		return err
	}
	relaxGC(opts.Nodes)
	report, err := runRanges(ctx, opts)
	if err != nil {
		abandon()
		return benchError(ctx, err)
	}
	lines := []string{report.Text()}
	return cmp.Or(outputReport(r.benchFlags, "ranges", report, lines), r.savePage("ranges", report.WriteHTML))
}

func runRanges(ctx context.Context, opts ranges.Options) (ranges.Report, error) {
	progress, stop := showStepProgress(ctx, func(done, total int64) string {
		if done == 0 {
			return "ranges: still in the first experiments"
		}
		return fmt.Sprintf("ranges: %d of %d experiments done", done, total)
	})
	defer stop()
	opts.Progress = progress
	return ranges.Run(ctx, opts)
}
