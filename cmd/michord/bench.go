package main

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/michord/michord/bench"
)

func benchCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "bench",
		Short: "Run experiments on real nodes, in virtual time",
		// Cobra checks the arguments only of a command that runs.
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error { return cmd.Help() },
	}
	passJSON(cmd)
	cmd.AddCommand(churnCommand())
	return cmd
}

// experiment is the flags that all benchmarks share.
type experiment struct {
	delays      delays
	nodes       int
	seed        uint64
	out         string
	quick, json bool
}

// define takes the usage texts that differ between benchmarks.
func (e *experiment) define(flags *pflag.FlagSet, nodes, quick string) {
	e.seed = 1
	e.delays.define(flags)
	flags.Var(countFlag(&e.nodes), "nodes", nodes)
	flags.Var(seedFlag(&e.seed), "seed", "the first seed, `S` (default 1)")
	flags.BoolVar(&e.quick, "quick", false, quick)
	flags.StringVar(&e.out, "out", "", "also write the report, as JSON, into `DIR`")
	flags.BoolVar(&e.json, "json", false, "print the report as JSON")
}

// benchReport is the result of any benchmark.
type benchReport interface{ bench.ChurnReport }

// publish prints a report, and saves it as NAME.json under --out. A long run
// is not lost because one of the two fails.
func publish[R benchReport](e experiment, name string, report R, lines []string) (err error) {
	if e.json {
		err = printJSON(report)
	} else {
		err = printLines(lines)
	}
	if e.out == "" {
		return err
	}
	path := filepath.Join(e.out, name+".json")
	text, unsaved := json.MarshalIndent(report, "", "  ")
	if unsaved == nil {
		unsaved = os.WriteFile(path, append(text, '\n'), 0o666)
	}
	if unsaved != nil {
		return fmt.Errorf("cannot write %s: %w", path, withoutPath(unsaved))
	}
	return err
}
