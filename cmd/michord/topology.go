package main

import (
	"fmt"
	"strings"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"

	"github.com/michord/michord/topology"
)

// namesShown is enough to see that the labels were read as labels.
const namesShown = 5

func topologyCommand() *cobra.Command {
	return groupCommand("topology", "Work with files of round-trip times", topologyShowCommand())
}

func topologyShowCommand() *cobra.Command {
	var d topologyFlags
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "show FILE",
		Short: "Say how a file of round-trip times is understood",
		Long: `Summarise a file as --topology would read it: a square of round-trip times, with or
without labels, an edge list, or JSON of the form {source: {target: rtt}}.`,
		Example: "  michord topology show rtts.csv --unit ms",
		Args:    argCount(1, 1),
		RunE: func(_ *cobra.Command, args []string) error {
			d.file = args[0]
			m, err := d.load()
			if err != nil {
				return err
			}
			summary := m.Summary()
			for _, warning := range summary.Warnings {
				printError("warning: %s", warning)
			}
			if asJSON {
				return printJSON(summary)
			}
			return printTopology(m, summary)
		},
	}
	d.defineUnit(cmd.Flags())
	cmd.Flags().BoolVar(&asJSON, "json", false, "print the summary as JSON")
	return cmd
}

func printTopology(m *topology.Matrix, s topology.Summary) error {
	var names []string
	for i := range min(s.Nodes, namesShown) {
		names = append(names, m.Name(i))
	}
	if s.Nodes > namesShown {
		names = append(names, "...")
	}
	unit := string(s.Unit)
	if s.UnitAssumed {
		unit += ", assumed from the size of the values: give --unit if that is wrong"
	}
	missing := "none"
	if s.MissingPairs > 0 {
		missing = fmt.Sprintf("%s of %s (%s), which are estimated", humanize.Comma(int64(s.MissingPairs)),
			humanize.Comma(int64(s.Pairs)), formatPercent(float64(s.MissingPairs)/float64(s.Pairs)))
	}
	asymmetry := "none"
	if s.MaxAsymmetryMillis > 0 {
		asymmetry = fmt.Sprintf("a pair's two directions differ by %s at the median, and %s at most", exactMillis(s.MedianAsymmetryMillis), exactMillis(s.MaxAsymmetryMillis))
	}
	c := newColumns()
	c.row("nodes", fmt.Sprintf("%d: %s", s.Nodes, strings.Join(names, ", ")))
	c.row("unit", unit)
	c.row("missing pairs", missing)
	c.row("mean RTT", exactMillis(s.MeanMillis))
	c.row("spread", fmt.Sprintf("least %s, median %s, 99th percentile %s, greatest %s",
		exactMillis(s.MinMillis), exactMillis(s.MedianMillis), exactMillis(s.P99Millis), exactMillis(s.MaxMillis)))
	c.row("asymmetry", asymmetry)
	return c.Flush()
}

// exactMillis keeps the digits that tell the times of a LAN apart.
func exactMillis(ms float64) string {
	if ms > 0 && ms < 1 {
		return fmt.Sprintf("%.3f ms", ms)
	}
	return fmt.Sprintf("%.1f ms", ms)
}
