package main

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"runtime"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"

	"github.com/michord/michord"
	"github.com/michord/michord/bench/churn"
)

const (
	defaultSchedules = 20
	quickSchedules   = 2
	quickTurnover    = 10 * time.Minute
)

// churnFlags are the flags of bench churn.
type churnFlags struct {
	benchFlags
	scenario  churn.Scenario
	schedules int
	duration  time.Duration
}

func churnCommand() *cobra.Command {
	var c churnFlags
	cmd := &cobra.Command{
		Use:   "churn",
		Short: "Check that a ring loses nothing while its nodes fail",
		Long: `Run rings through seeded schedules of faults while clients put, get, delete,
compare-and-swap and watch. Check each history for linearizability, read back every
acknowledged write, check the watchers' events, and report availability and the time to
heal. Any failure makes the exit status 1.

Scenarios:
  faults    crashes, pauses, joins, leaves, partitions, lossy and slow links, wrong clocks,
            disks that are full, hung, damaged, restored or lost, and holders of read leases
            that are paused, cut off or skewed
  turnover  every minute a node dies for good, or a new one joins`,
		Example: "  michord bench churn --quick\n  michord bench churn --scenario turnover --out results",
		Args:    argCount(0, 0),
		RunE: func(cmd *cobra.Command, _ []string) error {
			ctx, stop := interruptible(cmd.Context())
			defer stop()
			return c.run(ctx)
		},
	}
	flags := cmd.Flags()
	c.define(flags, "start each ring with `N` nodes (default 6, or 30 for turnover)",
		fmt.Sprintf("run %d schedules, or %.0f minutes of turnover", quickSchedules, quickTurnover.Minutes()))
	flags.StringVar((*string)(&c.scenario), "scenario", string(churn.Faults), "the `SCENARIO`: faults or turnover")
	flags.Var(countFlag(&c.schedules), "schedules", fmt.Sprintf("run `N` schedules, each with the next seed (default %d, or 1 for turnover)", defaultSchedules))
	flags.Var(durationFlag(&c.duration), "duration", "the virtual `DURATION` of turnover (default 2h)")
	return cmd
}

func (c churnFlags) options() (opts churn.Options, err error) {
	schedules, duration := defaultSchedules, time.Duration(0)
	switch {
	case c.scenario == churn.Turnover && c.quick:
		schedules, duration = 1, quickTurnover
	case c.scenario == churn.Turnover:
		schedules = 1
	case c.duration != 0:
		return opts, michord.ErrInvalid.Errorf("--duration is that of turnover: give --scenario turnover too, or run more --schedules")
	case c.quick:
		schedules = quickSchedules
	}
	opts = churn.Options{
		Scenario: c.scenario, Nodes: c.nodes, Seed: c.seed, Out: c.out,
		Schedules: cmp.Or(c.schedules, schedules), Duration: cmp.Or(c.duration, duration),
	}
	opts.Topology, err = c.topology.read()
	return opts, err
}

func (c churnFlags) run(ctx context.Context) error {
	opts, err := c.options()
	if err != nil {
		return err
	}
	relaxGC(opts.Nodes * min(opts.Schedules, runtime.GOMAXPROCS(0)))
	report, err := runChurn(ctx, opts)
	switch {
	case err != nil && ctx.Err() != nil:
		return errInterrupted
	case err != nil:
		return err
	}
	return cmp.Or(outputReport(c.benchFlags, "churn", report, describeChurn(report)), churnError(report))
}

func runChurn(ctx context.Context, opts churn.Options) (churn.Report, error) {
	var done atomic.Int64
	opts.Progress = func(n int) { done.Store(int64(n)) }
	defer showProgress(ctx, func() (int64, int64, string) {
		n := done.Load()
		return n, int64(opts.Schedules), fmt.Sprintf("churn: %d of %s done", n, plural(opts.Schedules, "schedule", "schedules"))
	})()
	return churn.Run(ctx, opts)
}

func describeChurn(r churn.Report) []string {
	var faults []string
	for _, name := range slices.Sorted(maps.Keys(r.Faults)) {
		faults = append(faults, fmt.Sprintf("%s %d", name, r.Faults[name]))
	}
	lines := []string{
		fmt.Sprintf("%s of %s, in virtual time", plural(r.Schedules, "schedule", "schedules"), r.Scenario),
		"",
		"faults        " + cmp.Or(strings.Join(faults, ", "), "none"),
		fmt.Sprintf("replaced      %s that would not run on a damaged disk", plural(r.Replaced, "node", "nodes")),
		fmt.Sprintf("operations    %s, of which %s may or may not have been done", humanize.Comma(int64(r.Operations)), plural(r.Uncertain, "write", "writes")),
		fmt.Sprintf("availability  %.3f%% had a definite answer within 10 s", 100*r.Availability),
		fmt.Sprintf("latency       median %.0f ms, 99th percentile %.0f ms", r.MedianMS, r.P99MS),
		fmt.Sprintf("extra reads   %s, to test leases and watches", humanize.Comma(int64(r.ExtraReads))),
		fmt.Sprintf("local reads   %s under a read lease, %s from a cache of bodies", humanize.Comma(int64(r.LeasedReads)), humanize.Comma(int64(r.CacheHits))),
		fmt.Sprintf("watches       %s, %s by cursor, %s", plural(r.WatchEvents, "event", "events"), plural(r.WatchResumes, "resume", "resumes"), plural(r.WatchResets, "reset", "resets")),
		fmt.Sprintf("time to heal  median %.1f s, longest %.1f s", r.HealMedianSeconds, r.HealMaxSeconds),
		fmt.Sprintf("at the end    %s and %s in all", plural(r.Nodes, "node", "nodes"), plural(r.Arcs, "arc", "arcs")),
		fmt.Sprintf("wrong bytes   %d", r.WrongBytes),
		fmt.Sprintf("violations    %d", r.Violations),
		fmt.Sprintf("lost writes   %d", r.Lost),
		"",
	}
	if len(r.Failures) == 0 {
		return append(lines, "Every history is linearizable, every acknowledged write was read back, and every watcher caught up.")
	}
	var failures []string
	for _, f := range r.Failures {
		failures = append(failures, fmt.Sprintf("seed %d: %s", f.Seed, f.Problem))
	}
	return slices.Concat(lines, []string{"Failures:"}, bulleted(failures))
}

// churnError returns an error if the report has failures, so that the exit status is 1.
func churnError(r churn.Report) error {
	if len(r.Failures) == 0 {
		return nil
	}
	return fmt.Errorf("the report has %s: to run the first one's schedule again, add --seed %d --schedules 1",
		plural(len(r.Failures), "failure", "failures"), r.Failures[0].Seed)
}
