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

// sampleKey says which system and task a sample belongs to.
type sampleKey struct {
	system system
	task   task
}

// results has, for each system and task, a sample from each run in order.
type results map[sampleKey][]sample

// byRun returns the value of r in each run. Dividing within a run, before taking the median,
// cancels whatever slowed both systems during that run.
func (f results) byRun(r ratio) (values []float64) {
	for run, own := range f[sampleKey{michordSystem, r.task}] {
		values = append(values, own.value/f[sampleKey{r.peer, r.task}][run].value)
	}
	return values
}

// median returns the middle value, or the mean of the middle two.
func median(values []float64) float64 {
	m, _ := stats.Median(values) // It fails only for no values, and every caller has one.
	return m
}

func (f results) writeJSON(w io.Writer, wanted []ratio) error {
	medians := map[string]float64{}
	for _, r := range wanted {
		medians[r.name] = median(f.byRun(r))
	}
	return json.NewEncoder(w).Encode(map[string]map[string]float64{"ratios": medians})
}

func (f results) writeText(w io.Writer, opts options) error {
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	fmt.Fprintf(table, "Runs: %d of %v, with %d clients and %d keys, on %d cores of %s/%s.\n\n",
		opts.runs, opts.duration, opts.clients, opts.keys, runtime.NumCPU(), runtime.GOOS, runtime.GOARCH)
	fmt.Fprintln(table, "\tMEDIAN\tLEAST\tMOST\tSERVERS' CPU\tCLIENT'S CPU\tFAILED")
	for _, r := range opts.ratios {
		values := f.byRun(r)
		fmt.Fprintf(table, "%s\t%.2f\t%.2f\t%.2f\t\t\t\n", r.name, median(values), slices.Min(values), slices.Max(values))
		f.writeSystem(table, sampleKey{michordSystem, r.task})
		f.writeSystem(table, sampleKey{r.peer, r.task})
	}
	fmt.Fprintln(table, "\nCPU is the processor time for one request, or for one MB of the bulk transfer.")
	return table.Flush()
}

func (f results) writeSystem(w io.Writer, of sampleKey) {
	var values, servers, client []float64
	failed := 0
	for _, s := range f[of] {
		values, failed = append(values, s.value), failed+s.failed
		servers, client = append(servers, s.perUnit(s.serverCPU)), append(client, s.perUnit(s.clientCPU))
	}
	fmt.Fprintf(w, "  %s, %s\t%.0f\t%.0f\t%.0f\t%s\t%s\t%d\n", of.system, of.task.unit(),
		median(values), slices.Min(values), slices.Max(values), cpuCell(servers), cpuCell(client), failed)
}

// perUnit returns the microseconds of total that went to one unit of work.
func (s sample) perUnit(total time.Duration) float64 { return float64(total.Microseconds()) / s.work }

func cpuCell(micros []float64) string {
	if m := median(micros); m > 0 {
		return fmt.Sprintf("%.0f µs", m)
	}
	return "-"
}
