package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"

	"github.com/michord/michord"
	"github.com/michord/michord/bench/positioning"
)

// positioningFlags are the flags and arguments of bench positioning.
type positioningFlags struct {
	benchFlags
	traces, test []string
}

func positioningCommand() *cobra.Command {
	p := positioningFlags{benchFlags: benchFlags{seed: 1}}
	beforeTest := 0 // how many arguments came before the first --test
	cmd := &cobra.Command{
		Use:   "positioning TRACE... [--test TRACE...]",
		Short: "Measure how well a war drive's scans are located, and with beacons lost",
		Long: `Learn beacons from one part of a war drive, locate the scans of another, and compare the
fixes with the GPS. Then do so again with beacons lost at random. It needs no ring.
--out also writes positioning.html, with the error drawn against the share lost.

A TRACE is a WiGLE CSV export, a Place Lab log, geosubmit JSON, or a folder of them. The
parts are never interleaved. One file is cut at its middle, and several are cut between
the two nearest the middle, unless --test says which to test on.

Methods:
  plain         the centroid of beacons that are each the mean of their fixes
  centroid      the centroid of michord's estimates
  intersection  the Place Lab paper's: the middle of the area that most beacons cover
  robust        michord's default`,
		Example: "  michord bench positioning drive.csv --out results\n  michord bench positioning phone-a-*.csv --test phone-b-*.csv",
		RunE: func(cmd *cobra.Command, args []string) error {
			if p.traces = args; p.test != nil {
				p.traces, p.test = args[:beforeTest], append(p.test, args[beforeTest:]...)
			}
			switch {
			case len(p.traces) == 0 && p.test != nil:
				return michord.ErrInvalid.Errorf("there is nothing to learn from: name those traces before --test")
			case len(p.traces) == 0:
				return michord.ErrInvalid.Errorf("this needs a trace: a war drive with GPS fixes that passes the same streets twice, " +
					"as a WiGLE CSV export, a Place Lab log or geosubmit JSON. Use michord bench positioning TRACE")
			}
			ctx, stop := interruptible(cmd.Context())
			defer stop()
			return p.run(ctx)
		},
	}
	flags := cmd.Flags()
	// A shell expands "--test b-*.csv" to one value and many arguments, which must not be learnt from.
	flags.Var(flagFunc(func(path string) error {
		if p.test == nil {
			beforeTest = flags.NArg()
		}
		p.test = append(p.test, path)
		return nil
	}), "test", "test on this `TRACE` and all that follow it, and learn from those before")
	flags.Var(seedFlag(&p.seed), "seed", "choose the lost beacons by the seed `S` (default 1)")
	flags.BoolVar(&p.quick, "quick", false, "draw the lost beacons 3 times, not 30")
	flags.StringVar(&p.out, "out", "", "also write the report into `DIR`")
	flags.BoolVar(&p.json, "json", false, "print the report as JSON")
	return cmd
}

func (p positioningFlags) run(ctx context.Context) error {
	abandon, err := p.prepareOut()
	if err != nil {
		return err
	}
	report, err := p.measure(ctx)
	if err == nil {
		page := func(w io.Writer, _ string) error { return report.WriteHTML(w) }
		return cmp.Or(outputReport(p.benchFlags, "positioning", report, []string{report.Text()}), p.savePage("positioning", page))
	}
	abandon()
	if ctx.Err() != nil {
		return errInterrupted
	}
	return withoutKind(err)
}

func (p positioningFlags) measure(ctx context.Context) (report positioning.Report, err error) {
	opts := positioning.Options{Seed: p.seed, Quick: p.quick}
	if opts.Traces, err = readTraces(ctx, p.traces); err != nil {
		return report, err
	}
	if opts.Test, err = readTraces(ctx, p.test); err != nil {
		return report, err
	}
	progress, stop := showStepProgress(ctx, func(done, total int64) string {
		return fmt.Sprintf("positioning: %d%% done", 100*done/max(total, 1))
	})
	defer stop()
	opts.Progress = progress
	return positioning.Run(ctx, opts)
}

func readTraces(ctx context.Context, arguments []string) (traces []positioning.Trace, err error) {
	for _, argument := range arguments {
		paths, err := tracePaths(argument)
		if err != nil {
			return nil, fmt.Errorf("cannot read %s: %w", quoteIfNeeded(argument), withoutPath(err))
		}
		for _, path := range paths {
			trace, err := readTrace(ctx, path)
			if err != nil {
				return nil, fmt.Errorf("cannot read %s: %w", quoteIfNeeded(path), withoutPath(err))
			}
			if trace.Skipped > 0 {
				printError("warning: skipped %s of %s", plural(trace.Skipped, "row", "rows"), quoteIfNeeded(path))
			}
			traces = append(traces, trace)
		}
	}
	return traces, nil
}

// tracePaths returns path if it is a file, and otherwise the folder's visible files in order
// of their names.
func tracePaths(path string) (paths []string, err error) {
	if info, err := os.Stat(path); err != nil || !info.IsDir() {
		return []string{path}, err
	}
	entries, err := os.ReadDir(path)
	for _, entry := range entries {
		if !entry.IsDir() && !strings.HasPrefix(entry.Name(), ".") {
			paths = append(paths, filepath.Join(path, entry.Name()))
		}
	}
	if err == nil && paths == nil {
		err = errors.New("the folder has no files")
	}
	return paths, err
}

func readTrace(ctx context.Context, path string) (positioning.Trace, error) {
	f, err := os.Open(path)
	if err != nil {
		return positioning.Trace{}, err
	}
	defer f.Close()
	defer context.AfterFunc(ctx, func() { f.Close() })()
	// A report may be shared, so it names the file without its directory.
	return positioning.ReadTrace(quoteIfNeeded(filepath.Base(path)), f)
}
