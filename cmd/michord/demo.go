package main

import (
	"cmp"
	"context"
	"fmt"
	"os"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/localring/demo"
	"github.com/michord/michord/topology"
)

// demoSeed makes every demo use the same cities.
const demoSeed = 1

// demoFlags are the flags of demo.
type demoFlags struct {
	nodes      int
	topology   topologyFlags
	keep, json bool
}

// demoReport is what demo --json prints.
type demoReport struct {
	Nodes       []demo.Site       `json:"nodes"`
	Results     []demo.Result     `json:"results"`
	Comparisons []demo.Comparison `json:"comparisons"`
	URLs        []string          `json:"urls,omitempty"` // with --keep
}

func demoCommand() *cobra.Command {
	var d demoFlags
	cmd := &cobra.Command{
		Use:   "demo [FILE...]",
		Short: "Run a ring on this machine, and see what each preference does",
		Long: `Start real nodes on loopback, with the delays of a world-wide network between them.
Publish the files, or a generated sample, under several preferences, and read them
back through other nodes. Then compare first and repeated reads with those of plain
Chord, which runs on a second ring with the same delays. Everything is removed at
the end.`,
		Example: "  michord demo\n  michord demo photo.jpg --nodes 12 --topology rtts.csv --keep",
		RunE: func(cmd *cobra.Command, files []string) error {
			ctx, stop := interruptible(cmd.Context())
			defer stop()
			err := d.run(ctx, files)
			if err != nil && ctx.Err() != nil {
				return errInterrupted
			}
			return err
		},
	}
	flags := cmd.Flags()
	flags.Var(countFlag(&d.nodes), "nodes", fmt.Sprintf("start `N` nodes, from %d to %d (default %d)", demo.MinNodes, demo.MaxNodes, demo.DefaultNodes))
	d.topology.define(flags)
	flags.BoolVar(&d.keep, "keep", false, "stay up until Ctrl-C, and print the addresses of its nodes and its console")
	flags.BoolVar(&d.json, "json", false, "print the results as JSON")
	return cmd
}

func (d *demoFlags) run(ctx context.Context, paths []string) (err error) {
	matrix, err := d.matrix()
	if err != nil {
		return err
	}
	dir, err := os.MkdirTemp("", "michord-demo-")
	if err != nil {
		return fmt.Errorf("cannot make a directory for the nodes: %w: set TMPDIR to a place with room", err)
	}
	defer func() { err = cmp.Or(err, os.RemoveAll(dir)) }()
	files, err := demo.Prepare(ctx, dir, paths)
	if err != nil {
		return err
	}

	fmt.Fprintf(os.Stderr, "Starting %d nodes on loopback, %s apart on average, and as many of plain Chord...\n", matrix.Len(), formatMillis(matrix.MeanRTT()))
	ring, err := demo.Start(ctx, dir, matrix)
	if err != nil {
		return withoutKind(err)
	}
	defer func() { err = cmp.Or(err, ring.Close()) }()
	report := demoReport{Nodes: ring.Sites(), Comparisons: []demo.Comparison{}}
	if err := d.printUnlessJSON(func() error { return printSites(report.Nodes) }); err != nil {
		return err
	}

	for _, file := range files {
		results, comparisons, err := ring.Compare(ctx, file)
		if err != nil {
			return withoutKind(err)
		}
		report.Results, report.Comparisons = append(report.Results, results...), append(report.Comparisons, comparisons...)
		if err := d.printUnlessJSON(func() error { return cmp.Or(printResults(file, results), printComparisons(file, comparisons)) }); err != nil {
			return err
		}
	}

	if d.keep {
		if report.URLs, err = ring.Serve(); err != nil {
			return err
		}
	}
	if d.json {
		err = printJSON(report)
	} else {
		err = printEnding(report)
	}
	if d.keep && err == nil {
		<-ctx.Done()
	}
	return err
}

// printUnlessJSON prints for people, unless the output is JSON.
func (d *demoFlags) printUnlessJSON(print func() error) error {
	if d.json {
		return nil
	}
	return print()
}

func (d *demoFlags) matrix() (*topology.Matrix, error) {
	nodes := cmp.Or(d.nodes, demo.DefaultNodes)
	if nodes < demo.MinNodes || nodes > demo.MaxNodes {
		return nil, michord.ErrInvalid.Errorf("the demo runs %d to %d nodes, not %d", demo.MinNodes, demo.MaxNodes, nodes)
	}
	m, err := d.topology.read()
	switch {
	case err != nil:
		return nil, err
	case m == nil:
		return topology.World(nodes, demoSeed), nil
	}
	if d.nodes == 0 {
		nodes = min(nodes, m.Len())
	}
	return m.Sample(nodes, demoSeed)
}

func printSites(sites []demo.Site) error {
	fmt.Println()
	c := newColumns()
	c.row("NODE", "ZONE", "DISK", "PRICE", "RTT FROM "+sites[0].Name)
	for _, s := range sites {
		c.row(s.Name, cmp.Or(s.Zone, "-"), s.Disk, fmt.Sprint(s.Price), fmt.Sprintf("%.0f ms", s.RTTMillis))
	}
	return c.Flush()
}

func printResults(file demo.File, results []demo.Result) error {
	fmt.Printf("\n%s (%s), published through %s:\n", quoteIfNeeded(file.Name), formatSize(file.Size), quoteIfNeeded(results[0].Publisher))
	c := newColumns()
	for _, r := range results {
		flags := "--prefer " + string(r.Prefer)
		if r.Where != "" {
			flags += " --where " + r.Where
		}
		fmt.Fprintf(c, "\n  %s\n", escapeHidden(flags))
		c.row("", "", "successor", r.Successor, "keeps the pointer of "+r.Key)
		for i, holder := range r.Holders {
			c.row("", "", "holder", holder, r.Reasons[i])
		}
		for _, read := range r.Reads {
			times := fmt.Sprintf("%.0f ms, and %.1f ms when repeated", read.Millis, read.RepeatMillis)
			if read.OutsideWhere {
				times += " (a node outside --where caches nothing)"
			}
			c.row("", "", "read at", read.Reader, times)
		}
	}
	return c.Flush()
}

func printComparisons(file demo.File, comparisons []demo.Comparison) error {
	if len(comparisons) == 0 {
		return nil
	}
	fmt.Printf("\nLinearizable reads of %s, beside plain Chord's:\n\n", quoteIfNeeded(file.Name))
	c := newColumns()
	c.row("", "READER", "POSITION", "FIRST", "REPEATED", "CHORD FIRST", "CHORD REPEATED")
	ms := func(millis float64) string { return fmt.Sprintf("%.1f ms", millis) }
	for _, row := range comparisons {
		position := "a mirror that holds a copy"
		switch row.Position {
		case demo.NearCopy:
			position = fmt.Sprintf("near a copy (%.0f ms)", row.CopyRTTMillis)
		case demo.FarFromCopy:
			position = fmt.Sprintf("far from a copy (%.0f ms)", row.CopyRTTMillis)
		}
		c.row("", row.Michord.Reader, position, ms(row.Michord.Millis), ms(row.Michord.RepeatMillis), ms(row.Chord.Millis), ms(row.Chord.RepeatMillis))
	}
	return c.Flush()
}

func printEnding(report demoReport) error {
	var b strings.Builder
	b.WriteString("\nEvery read matched the SHA-256 of its file.\n")
	if report.URLs != nil {
		b.WriteString("\nThe ring stays up until Ctrl-C. Its nodes take requests at:\n\n")
		for i, url := range report.URLs {
			fmt.Fprintf(&b, "    %s  %s\n", url, quoteIfNeeded(report.Nodes[i].Name))
		}
		fmt.Fprintf(&b, "\nSee it in the console: %s/\n", report.URLs[0])
		fmt.Fprintf(&b, "\nIn another terminal, try:\n\n"+
			"    export MICHORD_NODE=%s\n"+
			"    michord status\n"+
			"    michord stat %s\n"+
			"    echo hello | michord put greeting --prefer near\n"+
			"    michord get greeting --node %s\n",
			report.URLs[0], shellQuote(report.Results[0].Key), report.URLs[len(report.URLs)-1])
	}
	_, err := fmt.Print(b.String())
	return err
}

func formatMillis(d time.Duration) string { return fmt.Sprintf("%.0f ms", d.Seconds()*1000) }
