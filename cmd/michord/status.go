package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/tasks"
)

const statusPoll = 250 * time.Millisecond

func statusCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "status",
		Short:   "Show the ring's nodes, and whether it is healthy",
		Example: "  michord status\n  michord status --wait 5m --json",
		Args:    argCount(0, 0),
	}
	var wait time.Duration
	cmd.Flags().Var(durationFlag(&wait), "wait", "wait up to this `DURATION` for a healthy ring, and fail without one")
	return clientCommand(cmd, func(ctx context.Context, r session, _ []string) error {
		deadline := time.Now().Add(wait)
		status, err := r.Status(ctx)
		mayRecover := func() bool { return errors.Is(err, michord.ErrUnavailable) || err == nil && !status.Healthy }
		for mayRecover() && time.Now().Before(deadline) && tasks.Sleep(ctx, statusPoll) {
			status, err = r.Status(ctx)
		}
		switch {
		case err != nil:
		case r.json:
			err = printJSON(status)
		default:
			err = printStatus(status)
		}
		if err == nil && wait > 0 && !status.Healthy {
			return fmt.Errorf("the ring is still not healthy after %v", wait)
		}
		return err
	})
}

func printStatus(s michord.Status) error {
	verdict := "healthy"
	if !s.Healthy {
		verdict = "not healthy"
	}
	lines := []string{fmt.Sprintf("%s: %s, %s", verdict, plural(len(s.Nodes), "node", "nodes"), plural(s.Arcs, "arc", "arcs"))}
	lines = append(lines, bulleted(s.Problems)...)
	if len(s.Warnings) > 0 {
		lines = slices.Concat(lines, []string{"warnings:"}, bulleted(s.Warnings))
	}
	if err := printLines(append(lines, "")); err != nil {
		return err
	}

	var needed []string
	c := newColumns()
	c.row("NAME", "ID", "ADDRESS", "STATE", "ZONE", "OBJECTS", "STORED", "FREE", "LOAD", "UPTIME", "SAFE TO STOP")
	for _, n := range s.Nodes {
		state, safe := "alive", "yes"
		switch {
		case !n.Alive:
			state, safe = "lost", "-"
		case n.Leaving:
			state = "leaving"
		}
		if n.Alive && !n.SafeToStop {
			safe, needed = "no", append(needed, fmt.Sprintf("%s is needed for %s", quoteIfNeeded(n.Name), n.NeededFor))
		}
		c.row(n.Name, fmt.Sprintf("%.8s", n.ID), n.Addr, state, cmp.Or(n.Zone, "-"), fmt.Sprint(n.Objects),
			formatSize(n.Bytes), formatSize(n.Free), formatPercent(n.Load), formatPercent(n.Uptime), safe)
	}
	if err := c.Flush(); err != nil {
		return err
	}
	lines = slices.Concat([]string{"", fmt.Sprintf("feature level %d, with these versions:", s.Level)}, bulleted(versions(s.Nodes)))
	if needed != nil {
		lines = slices.Concat(lines, []string{"", "not safe to stop:"}, bulleted(needed))
	}
	return printLines(lines)
}

// versions has a line for each version that live nodes run.
func versions(nodes []michord.NodeStatus) (lines []string) {
	const mostNames = 8
	names := map[string][]string{}
	for _, n := range nodes {
		if version := cmp.Or(n.Version, "not reported"); n.Alive {
			names[version] = append(names[version], quoteIfNeeded(n.Name))
		}
	}
	for _, version := range slices.Sorted(maps.Keys(names)) {
		list := slices.Sorted(slices.Values(names[version]))
		who := strings.Join(list[:min(len(list), mostNames)], ", ")
		if len(list) > mostNames {
			who += fmt.Sprintf(" and %d more", len(list)-mostNames)
		}
		lines = append(lines, quoteIfNeeded(version)+": "+who)
	}
	return lines
}
