package main

import (
	"context"
	"fmt"
	"io"
	"slices"
)

// trial is one start of a system, and what it does before it is stopped.
type trial struct {
	system system
	tasks  []task
}

// trialsOf returns the trials of one run. Michord's trial is next to those of the peers that
// it is compared with, and odd runs go in reverse order, so that a drift in the machine's
// speed favours none.
func trialsOf(wanted []ratio, run int) (turns []trial) {
	for _, session := range taskGroups {
		var group []trial
		for _, s := range []system{etcdSystem, michordSystem, kadSystem, quicSystem} {
			tasks := slices.DeleteFunc(slices.Clone(session), func(t task) bool {
				return !slices.ContainsFunc(wanted, func(r ratio) bool { return r.task == t && (s == r.peer || s == michordSystem) })
			})
			if len(tasks) > 0 {
				group = append(group, trial{s, tasks})
			}
		}
		if run%2 == 1 {
			slices.Reverse(group)
		}
		turns = append(turns, group...)
	}
	return turns
}

// runAll makes all the runs, and writes each sample to progress as it is taken.
func runAll(ctx context.Context, opts options, dir string, progress io.Writer) (results, error) {
	found := results{}
	for run := range opts.runs {
		for _, t := range trialsOf(opts.ratios, run) {
			samples, err := t.run(ctx, opts, dir, run)
			if err != nil {
				return nil, fmt.Errorf("run %d, %s: %w", run+1, t.system, err)
			}
			for i, s := range samples {
				of := sampleKey{t.system, t.tasks[i]}
				found[of] = append(found[of], s)
				fmt.Fprintf(progress, "run %d of %d  %-10s  %-7s  %.0f %s\n", run+1, opts.runs, of.task, of.system, s.value, of.task.unit())
			}
		}
	}
	return found, nil
}
