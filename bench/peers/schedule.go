package main

import (
	"context"
	"fmt"
	"io"
	"slices"
)

// turn is one start of a side, and what it does before it is stopped.
type turn struct {
	side  side
	tasks []task
}

// turnsOf returns the turns of one run. Michord's is next to each peer's that it
// is compared with, and odd runs go backwards, so that a drift in the machine's
// speed favours neither.
func turnsOf(wanted []ratio, run int) (turns []turn) {
	for _, session := range sessions {
		var group []turn
		for _, s := range []side{etcdSide, michordSide, kadSide, quicSide} {
			tasks := slices.DeleteFunc(slices.Clone(session), func(t task) bool {
				return !slices.ContainsFunc(wanted, func(r ratio) bool { return r.task == t && (s == r.peer || s == michordSide) })
			})
			if len(tasks) > 0 {
				group = append(group, turn{s, tasks})
			}
		}
		if run%2 == 1 {
			slices.Reverse(group)
		}
		turns = append(turns, group...)
	}
	return turns
}

// alternate makes all the runs, and tells progress of each figure as it comes.
func alternate(ctx context.Context, opts options, dir string, progress io.Writer) (figures, error) {
	found := figures{}
	for run := range opts.runs {
		for _, t := range turnsOf(opts.ratios, run) {
			samples, err := t.take(ctx, opts, dir, run)
			if err != nil {
				return nil, fmt.Errorf("run %d, %s: %w", run+1, t.side, err)
			}
			for i, s := range samples {
				of := subject{t.side, t.tasks[i]}
				found[of] = append(found[of], s)
				fmt.Fprintf(progress, "run %d of %d  %-10s  %-7s  %.0f %s\n", run+1, opts.runs, of.task, of.side, s.figure, of.task.unit())
			}
		}
	}
	return found, nil
}
