package main

import (
	"cmp"
	"context"
	"fmt"

	"github.com/michord/michord"
)

// explain prints the output of stat --explain: a key's pointer, and how its candidates rank.
func explain(ctx context.Context, r session, key string, opts michord.StatOptions) error {
	e, err := r.Explain(ctx, key, opts)
	switch {
	case err != nil:
		return err
	case r.json:
		return printJSON(e)
	}
	if err := printPointer(e.Pointer, nil); err != nil {
		return err
	}
	if e.Inline {
		return printLines([]string{"", "The body is kept in the pointer, so no holders were chosen."})
	}
	heading := fmt.Sprintf("The candidates as %s ranks them now, the best first. Their metrics may have changed since the put.", quoteIfNeeded(e.RankedBy))
	if err := printLines([]string{"", heading, ""}); err != nil {
		return err
	}
	return printCandidates(e.Candidates)
}

func printCandidates(candidates []michord.Ranked) error {
	c := newColumns()
	c.row("NAME", "ZONE", "HOLDER", "SCORE", "RTT", "READER RTT", "LOAD", "UPTIME", "OBJECTS", "FREE", "REASON")
	for _, n := range candidates {
		holder := "no"
		if n.Holder {
			holder = "yes"
		}
		c.row(n.Name, cmp.Or(n.Zone, "-"), holder, ifKnown("%.2f", n.Score), ifKnown("%.1f ms", n.RTTMillis),
			fmt.Sprintf("%.1f ms", n.ReaderRTTMillis), formatPercent(n.Load), formatPercent(n.Uptime), fmt.Sprint(n.Objects), formatSize(n.Free), n.Reason)
	}
	return c.Flush()
}

func ifKnown(format string, value *float64) string {
	if value == nil {
		return "-"
	}
	return fmt.Sprintf(format, *value)
}
