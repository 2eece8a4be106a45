package main

import (
	"encoding/json"
	"fmt"
	"io"
	"runtime"
	"slices"
	"text/tabwriter"
	"time"

	"github.com/montanaflynn/stats"
)

// subject is what a sample is of.
type subject struct {
	side side
	task task
}

// figures has a sample for each run, in order.
type figures map[subject][]sample

// byRun returns r as each run found it. Dividing before taking the median cancels
// what slowed both sides of a run.
func (f figures) byRun(r ratio) (values []float64) {
	for run, own := range f[subject{michordSide, r.task}] {
		values = append(values, own.figure/f[subject{r.peer, r.task}][run].figure)
	}
	return values
}

// median returns the middle value, or the mean of the middle two.
func median(values []float64) float64 {
	m, _ := stats.Median(values) // It fails only for no values, and every caller has one.
	return m
}

func (f figures) writeJSON(w io.Writer, wanted []ratio) error {
	medians := map[string]float64{}
	for _, r := range wanted {
		medians[r.name] = median(f.byRun(r))
	}
	return json.NewEncoder(w).Encode(map[string]map[string]float64{"ratios": medians})
}

func (f figures) writeText(w io.Writer, opts options) error {
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	fmt.Fprintf(table, "Runs: %d of %v, with %d clients and %d keys, on %d cores of %s/%s.\n\n",
		opts.runs, opts.duration, opts.clients, opts.keys, runtime.NumCPU(), runtime.GOOS, runtime.GOARCH)
	fmt.Fprintln(table, "\tMEDIAN\tLEAST\tMOST\tSERVERS' CPU\tCLIENT'S CPU\tFAILED")
	for _, r := range opts.ratios {
		values := f.byRun(r)
		fmt.Fprintf(table, "%s\t%.2f\t%.2f\t%.2f\t\t\t\n", r.name, median(values), slices.Min(values), slices.Max(values))
		f.writeSide(table, subject{michordSide, r.task})
		f.writeSide(table, subject{r.peer, r.task})
	}
	fmt.Fprintln(table, "\nCPU is the processor time for one request, or for one MB of the bulk transfer.")
	return table.Flush()
}

func (f figures) writeSide(w io.Writer, of subject) {
	var values, servers, client []float64
	failed := 0
	for _, s := range f[of] {
		values, failed = append(values, s.figure), failed+s.failed
		servers, client = append(servers, s.each(s.serverCPU)), append(client, s.each(s.clientCPU))
	}
	fmt.Fprintf(w, "  %s, %s\t%.0f\t%.0f\t%.0f\t%s\t%s\t%d\n", of.side, of.task.unit(),
		median(values), slices.Min(values), slices.Max(values), cpuCell(servers), cpuCell(client), failed)
}

// each returns the microseconds of total that went to one unit of work.
func (s sample) each(total time.Duration) float64 { return float64(total.Microseconds()) / s.work }

func cpuCell(micros []float64) string {
	if m := median(micros); m > 0 {
		return fmt.Sprintf("%.0f µs", m)
	}
	return "-"
}
