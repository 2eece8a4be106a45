package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/api"
	"github.com/michord/michord/rangeindex"
)

// setting is a named fact about an index.
type setting struct{ name, value string }

// settingsOf returns the settings that apply to an index, apart from its name, key type and
// kind.
func settingsOf(d api.Index) (all []setting) {
	add := func(applies bool, name, value string) {
		if applies {
			all = append(all, setting{name, value})
		}
	}
	add(d.Bits != 0, "bits", fmt.Sprint(d.Bits))
	add(d.Block != 0, "block", fmt.Sprint(d.Block))
	add(d.Curve != "", "curve", string(d.Curve))
	add(d.Staggered, "staggered", "yes")
	add(d.Fanout != 0, "fanout", fmt.Sprint(d.Fanout))
	add(d.Level != 0, "level", fmt.Sprint(d.Level))
	add(len(d.Warp) > 0, "warp", plural(len(d.Warp), "quantile", "quantiles"))
	add(d.TTL != "", "ttl", d.TTL)
	add(d.Prefer != "", "prefer", string(d.Prefer))
	add(d.Where != "", "where", d.Where)
	add(d.Copies != 0, "copies", fmt.Sprint(d.Copies))
	add(d.Kind == rangeindex.RDHT, "delete", "none")
	return all
}

// printSettings also prints stats, unless they are nil.
func printSettings(d api.Index, stats *rangeindex.Stats) error {
	c := newColumns()
	c.row("name", d.Name)
	c.row("key", string(d.Key))
	c.row("kind", string(d.Kind))
	for _, s := range settingsOf(d) {
		c.row(s.name, s.value)
	}
	if stats != nil {
		c.row("items", fmt.Sprint(stats.Items))
		c.row("objects", fmt.Sprint(stats.Objects))
		c.row("size", formatSize(stats.Bytes))
	}
	if stats != nil && d.Kind == rangeindex.PHT {
		c.row("leaves", fmt.Sprint(stats.Leaves))
		c.row("depth", fmt.Sprint(stats.Depth))
		c.row("fullest", plural(stats.Fullest, "item", "items"))
	}
	return c.Flush()
}

func indexStatCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "stat NAME",
		Short:   "Show an index's settings, and measure it by reading all of it",
		Example: "  michord index stat cities",
		Args:    argCount(1, 1),
	}
	return indexClientCommand(cmd, func(ctx context.Context, r session, index *rangeindex.Index, _ []string) error {
		stats, err := index.Stat(ctx)
		switch {
		case err != nil:
			return err
		case r.json:
			return printJSON(api.IndexStats{Index: api.Describe(index), Stats: stats})
		}
		return printSettings(api.Describe(index), &stats)
	})
}

func indexLsCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "ls", Short: "List the indexes", Example: "  michord index ls -l", Args: argCount(0, 0)}
	var long bool
	cmd.Flags().BoolVarP(&long, "long", "l", false, "also show each one's settings")
	return clientCommand(cmd, func(ctx context.Context, r session, _ []string) error {
		names, err := rangeindex.List(ctx, r)
		switch {
		case err != nil:
			return err
		case r.json:
			return printJSON(api.Indexes{Indexes: names})
		}
		c := newColumns()
		if long && len(names) > 0 {
			c.row("NAME", "KEY", "KIND", "SETTINGS")
		}
		for _, name := range names {
			cells := []string{name}
			if long {
				if cells, err = indexRow(ctx, r, name); err != nil {
					return err
				}
			}
			c.row(cells...)
		}
		return c.Flush()
	})
}

func indexRow(ctx context.Context, r session, name string) ([]string, error) {
	index, err := rangeindex.Open(ctx, r, name, rangeindex.Options{})
	if errors.Is(err, michord.ErrNotFound) || errors.Is(err, michord.ErrInvalid) {
		return []string{name, "-", "-", err.Error()}, nil
	} else if err != nil {
		return nil, err
	}
	d := api.Describe(index)
	var settings []string
	for _, s := range settingsOf(d) {
		settings = append(settings, s.name+" "+s.value)
	}
	return []string{name, string(d.Key), string(d.Kind), strings.Join(settings, ", ")}, nil
}

func indexLeavesCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "leaves NAME",
		Short:   "List the leaves of a PHT, and how full each is",
		Example: "  michord index leaves cities --box 47,-123,48,-122",
		Args:    argCount(1, 1),
	}
	var box *rangeindex.Box
	cmd.Flags().Var(flagFunc(func(text string) (err error) {
		box, err = api.ParseBox(text)
		return err
	}), "box", "only those that meet the box `S,W,N,E`")
	return indexClientCommand(cmd, func(ctx context.Context, r session, index *rangeindex.Index, _ []string) error {
		if r.json {
			return index.Leaves(ctx, box, printJSON)
		}
		header := []string{"ITEMS", "LABEL"}
		if index.Spec().Key == rangeindex.Geo {
			header = append(header, "BOX")
		}
		out := newLongTable(os.Stdout)
		err := index.Leaves(ctx, box, func(l rangeindex.Leaf) error {
			if header != nil {
				out.row(header...)
				header = nil
			}
			cells := []string{fmt.Sprint(l.Items), cmp.Or(l.Label, "(root)")}
			if b := l.Box; b != nil {
				cells = append(cells, fmt.Sprintf("%.6f,%.6f,%.6f,%.6f", b.South, b.West, b.North, b.East))
			}
			return out.add(cells)
		})
		return cmp.Or(err, out.Flush())
	})
}
