package main

import (
	"cmp"
	"context"
	"fmt"
	"os"
	"runtime/debug"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"

	"github.com/michord/michord"
	"github.com/michord/michord/bench"
)

// placementFlags are the flags of bench placement.
type placementFlags struct {
	benchFlags
	systems []string
	// opts has the flags that need no conversion.
	opts bench.PlacementOptions
}

func placementCommand() *cobra.Command {
	var p placementFlags
	cmd := &cobra.Command{
		Use:   "placement",
		Short: "Compare read time and balance with Chord's, and with the miChord paper's",
		Long: `Feed one seeded list of publishes and reads to a ring of each system, and compare read
times and balance. --out also writes placement.html, with the paper's figures redrawn.
Any failed put or read makes the exit status 1.

Systems:
  chord                       plain Chord: an iterative lookup, and one copy at the successor
  chord-onehop                michord's routing, with three copies at the successors
  chord-leased                chord-onehop, with michord's read leases and cache
  paper-load, paper-activity  the paper's metric-1 and metric-2, to the letter
  load, near, readers, auto   michord, with the preference of that name
  auto-mirrored               auto, under a rule that makes every node a mirror

Workloads:
  paper      a few objects are popular and a few nodes active, and readers are anywhere
  workgroup  nine reads in ten come from the tenth of the nodes nearest the publisher
  shift      most readers are on one continent, and from halfway on another
  sites      every node of the topology reads by key and overwrites 2,000 objects that
             were published first, and the version that each read returns is checked

The sites workload runs chord, chord-onehop, chord-leased, auto and auto-mirrored by default.
The others run all but chord-leased and auto-mirrored.`,
		Example: "  michord bench placement --quick\n  michord bench placement --topology rtts.csv --systems chord,auto --out results\n" +
			"  michord bench placement --topology regions.csv --workload sites --writes 0.05",
		Args: argCount(0, 0),
		RunE: func(cmd *cobra.Command, _ []string) error {
			if p.systems == nil && cmd.Flags().Changed("systems") {
				return michord.ErrInvalid.Errorf("--systems is empty: write it like chord,auto, or leave it out")
			}
			if p.opts.Writes < 0 {
				return michord.ErrInvalid.Errorf("--writes %v is not between 0 and 1", p.opts.Writes)
			}
			if p.opts.Writes == 0 && cmd.Flags().Changed("writes") {
				p.opts.Writes = -1 // In the options, zero selects the default.
			}
			ctx, stop := interruptible(cmd.Context())
			defer stop()
			return p.run(ctx)
		},
	}
	flags := cmd.Flags()
	p.define(flags, "run `N` nodes (default 207, or all of a smaller topology; for sites all, or 32)",
		"by default run 32 nodes, and 600 publishes and 2,400 reads in a minute")
	flags.StringVar((*string)(&p.opts.Workload), "workload", string(bench.WorkloadPaper), "the `WORKLOAD`: paper, workgroup, shift or sites")
	flags.Float64Var(&p.opts.Writes, "writes", 0, "make this `SHARE` of the sites workload's operations overwrites, from 0 to 1 (default 0.01)")
	flags.Var(listFlag(&p.systems), "systems", "run only these `SYSTEMS`, separated by commas (default: by the workload)")
	flags.Var(sizeFlag(&p.opts.ObjectSize), "object-size", "the `SIZE` of every object (default 8KiB)")
	flags.StringVar((*string)(&p.opts.ReadKind), "only", "", "make every read in this `WAY`: key, stale or ref (default: each in turn)")
	flags.Var(countFlag(&p.opts.Publishes), "publishes", "publish `N` objects (default 16000, or 2000 for sites)")
	flags.Var(countFlag(&p.opts.Reads), "reads", "make `N` reads, or for sites reads and overwrites (default 64000)")
	flags.Var(durationFlag(&p.opts.Duration), "duration", "spread the events over this `DURATION` (default 3m)")
	flags.Float64Var(&p.opts.Skew, "skew", 0, "give the nth most popular object a weight of n to the minus `S` (default 0.6, or 0.99 for sites)")
	flags.Var(rateFlag(&p.opts.Bandwidth), "bandwidth", "the `RATE` of each node's uplink (default 100Mbit/s)")
	flags.BoolVar(&p.opts.RealTime, "real", false, "run in real time over QUIC on loopback, by default as --quick with 12 nodes")
	return cmd
}

func (p placementFlags) options() (opts bench.PlacementOptions, err error) {
	opts = p.opts
	opts.Nodes, opts.Seed, opts.Quick = p.nodes, p.seed, p.quick
	for _, name := range p.systems {
		opts.Systems = append(opts.Systems, bench.System(name))
	}
	opts.Topology, err = p.topology.read()
	return opts, err
}

func (p placementFlags) run(ctx context.Context) error {
	opts, err := p.options()
	if err != nil {
		return err
	}
	abandon, err := p.prepareOut()
	if err != nil {
		return err
	}
	relaxGC(opts.Nodes)
	report, err := runPlacement(ctx, opts)
	if err != nil {
		abandon()
		return benchError(ctx, err)
	}
	return cmp.Or(outputReport(p.benchFlags, "placement", report, []string{report.Text()}), p.savePage("placement", report.WriteHTML), placementError(report))
}

// relaxGC makes garbage collection rarer, which trades memory for time. It does nothing for a
// large ring, or if the user has set GOGC.
func relaxGC(nodes int) {
	const small, percent = 512, 300
	if os.Getenv("GOGC") == "" && nodes <= small {
		debug.SetGCPercent(percent)
	}
}

func runPlacement(ctx context.Context, opts bench.PlacementOptions) (bench.PlacementReport, error) {
	progress, stop := showStepProgress(ctx, func(done, total int64) string {
		if done == 0 {
			return "placement: still forming a ring"
		}
		return fmt.Sprintf("placement: %s of %s events done", humanize.Comma(done), humanize.Comma(total))
	})
	defer stop()
	opts.Progress = progress
	return bench.Placement(ctx, opts)
}

// placementError returns an error if any put or read failed, so that the exit status is 1.
func placementError(r bench.PlacementReport) error {
	failed := 0
	for _, s := range r.Systems {
		failed += s.Failed
	}
	if failed == 0 {
		return nil
	}
	return fmt.Errorf("%s failed: the report has each system's first failure", plural(failed, "operation", "operations"))
}
