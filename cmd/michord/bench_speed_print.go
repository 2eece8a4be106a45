package main

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"text/tabwriter"

	"github.com/dustin/go-humanize"

	"github.com/michord/michord/bench/speed"
)

func describeSpeed(r speed.Report, kept bool) []string {
	ring, load := "of a running ring", fmt.Sprintf("%d in flight", r.Concurrency)
	if r.InProcess {
		ring = "in this process"
	}
	if r.Rate > 0 {
		load = fmt.Sprintf("%s requests a second offered, at most %s", humanize.Comma(int64(r.Rate)), load)
	}
	lines := []string{fmt.Sprintf("%s %s, keys: %s of %s, prefer %s, %s, for %.1f s",
		plural(r.Nodes, "node", "nodes"), ring, humanize.Comma(int64(r.Keys)), formatSize(r.Size), r.Prefer, load, r.Seconds)}
	if r.Filled > 0 {
		lines = append(lines, fmt.Sprintf("Storing %s of them first took %.1f s.", humanize.Comma(int64(r.Filled)), r.FillSeconds))
	}
	lines = slices.Concat(lines, []string{""}, speedTable(r), speedFailures(r))
	if kept {
		lines = append(lines, "", fmt.Sprintf("The keys are kept. To use them again: --keyset %s --keys %d --size %d --no-fill --keep",
			shellQuote(r.Keyset), r.Keys, r.Size))
	}
	return lines
}

func speedTable(r speed.Report) []string {
	rows := r.Rows
	if len(rows) > 1 {
		rows = append(slices.Clone(rows), r.Total)
	}
	var text strings.Builder
	table := tabwriter.NewWriter(&text, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "REQUEST\tOK\tA SECOND\tMB/S\tP50 MS\tP90\tP99\tP99.9\tMAX\tSHED\tERRORS")
	for _, row := range rows {
		var failed int64
		for _, count := range row.Errors {
			failed += count
		}
		times := "-\t-\t-\t-\t-"
		if row.OK > 0 {
			times = fmt.Sprintf("%.2f\t%.2f\t%.2f\t%.2f\t%.2f", row.MedianMS, row.P90MS, row.P99MS, row.P999MS, row.MaxMS)
		}
		fmt.Fprintf(table, "%s\t%d\t%.0f\t%.1f\t%s\t%d\t%d\n", row.Op, row.OK, row.PerSecond, row.BytesPerSecond/1e6, times, row.Shed, failed)
	}
	table.Flush()
	return strings.Split(strings.TrimSuffix(text.String(), "\n"), "\n")
}

func speedFailures(r speed.Report) []string {
	var troubles []string
	for _, kind := range slices.Sorted(maps.Keys(r.Examples)) {
		name, count := kind, r.Total.Errors[kind]
		switch kind {
		case "shed":
			name, count = "shed with 503 and Retry-After", r.Total.Shed
		case "wrong":
			count = r.Wrong
		}
		troubles = append(troubles, fmt.Sprintf("%d %s, such as: %s", count, name, r.Examples[kind]))
	}
	if r.Unsent > 0 {
		troubles = append(troubles, fmt.Sprintf("%d not sent, with %d in flight already: to offer them all, raise --concurrency", r.Unsent, r.Concurrency))
	}
	if troubles == nil {
		return nil
	}
	return slices.Concat([]string{"", "Requests that did not succeed:"}, bulleted(troubles))
}
