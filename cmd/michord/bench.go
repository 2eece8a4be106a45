package main

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/michord/michord"
	"github.com/michord/michord/bench"
	"github.com/michord/michord/bench/churn"
	"github.com/michord/michord/bench/positioning"
	"github.com/michord/michord/bench/ranges"
	"github.com/michord/michord/bench/speed"
)

func benchCommand() *cobra.Command {
	return groupCommand("bench", "Run experiments on real nodes", placementCommand(), churnCommand(), rangesCommand(), positioningCommand(), speedCommand())
}

// benchFlags are the flags that all experiments share.
type benchFlags struct {
	topology    topologyFlags
	nodes       int
	seed        uint64
	out         string
	quick, json bool
}

// define adds the flags. nodes and quick are the usage texts of those two, which differ
// between experiments.
func (e *benchFlags) define(flags *pflag.FlagSet, nodes, quick string) {
	e.seed = 1
	e.topology.define(flags)
	flags.Var(countFlag(&e.nodes), "nodes", nodes)
	flags.Var(seedFlag(&e.seed), "seed", "start from the seed `S` (default 1)")
	flags.BoolVar(&e.quick, "quick", false, quick)
	flags.StringVar(&e.out, "out", "", "also write the report into `DIR`")
	flags.BoolVar(&e.json, "json", false, "print the report as JSON")
}

// benchReport is the result of any benchmark.
type benchReport interface {
	bench.PlacementReport | churn.Report | ranges.Report | positioning.Report | speed.Report
}

// outputReport prints a report, as JSON or as lines, and saves it as NAME.json under --out. If
// one of the two fails it still does the other, so that a long run is not lost.
func outputReport[R benchReport](e benchFlags, name string, report R, lines []string) (err error) {
	if e.json {
		err = printJSON(report)
	} else {
		err = printLines(lines)
	}
	if e.out == "" {
		return err
	}
	text, saveErr := json.MarshalIndent(report, "", "  ")
	if saveErr == nil {
		saveErr = e.save(name+".json", append(text, '\n'))
	}
	return cmp.Or(saveErr, err)
}

// savePage writes NAME.html under --out, if that is given.
func (e benchFlags) savePage(name string, write func(w io.Writer, topology string) error) error {
	if e.out == "" {
		return nil
	}
	// A page may be shared, so it names the topology's file without its directory.
	_, topology := filepath.Split(e.topology.file)
	var page bytes.Buffer
	if err := write(&page, quoteIfNeeded(topology)); err != nil {
		return err
	}
	return e.save(name+".html", page.Bytes())
}

// benchError returns the error to report for a run that did not finish. Only bad options count
// as wrong usage.
func benchError(ctx context.Context, err error) error {
	switch {
	case ctx.Err() != nil:
		return errInterrupted
	case errors.Is(err, michord.ErrInvalid):
		return err
	}
	return withoutKind(err)
}

func (e benchFlags) save(name string, content []byte) error {
	path := filepath.Join(e.out, name)
	if err := os.WriteFile(path, content, 0o666); err != nil {
		return fmt.Errorf("cannot write %s: %w", path, withoutPath(err))
	}
	return nil
}

// prepareOut finds out before a long run whether --out can be written. abandon
// removes the directories that it made, if they are still empty.
func (e benchFlags) prepareOut() (abandon func(), err error) {
	if e.out == "" {
		return func() {}, nil
	}
	var made []string
	for dir := filepath.Clean(e.out); dir != filepath.Dir(dir); dir = filepath.Dir(dir) {
		if _, err := os.Lstat(dir); errors.Is(err, fs.ErrNotExist) {
			made = append(made, dir)
		}
	}
	abandon = func() {
		for _, dir := range made {
			_ = os.Remove(dir)
		}
	}
	if err := makeWritable(e.out); err != nil {
		abandon()
		return nil, fmt.Errorf("cannot write into %s: %w", e.out, withoutPath(err))
	}
	return abandon, nil
}

func makeWritable(dir string) error {
	if err := os.MkdirAll(dir, 0o777); err != nil {
		return err
	}
	probe, err := os.CreateTemp(dir, ".michord-")
	if err != nil {
		return err
	}
	return cmp.Or(probe.Close(), os.Remove(probe.Name()))
}
