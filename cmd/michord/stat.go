package main

import (
	"cmp"
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"

	"github.com/michord/michord"
)

const staleHelp = "accept an outdated pointer, which is faster and needs no majority"

func statCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "stat KEY",
		Short:   "Show a key's pointer: its version, successor and holders",
		Example: "  michord stat maps/paris.pbf\n  michord stat maps/paris.pbf --explain",
		Args:    argCount(1, 1),
	}
	var opts michord.StatOptions
	cmd.Flags().BoolVar(&opts.Stale, "stale", false, staleHelp)
	var explained bool
	cmd.Flags().BoolVar(&explained, "explain", false, "also rank the candidates for its copies, with their metrics and scores")
	return clientCommand(cmd, func(ctx context.Context, r session, args []string) error {
		if explained {
			return explain(ctx, r, args[0], opts)
		}
		p, err := r.Stat(ctx, args[0], opts)
		switch {
		case err != nil:
			return err
		case r.json:
			return printJSON(p)
		}
		return printPointer(p, nil)
	})
}

// printPointer prints a pointer's fields. If reasons has one for each holder, it also says why
// each was chosen.
func printPointer(p michord.Pointer, reasons []string) error {
	c := newColumns()
	field := func(name, value string) {
		if value != "" {
			c.row(name, value)
		}
	}
	field("key", p.Key)
	field("generation", fmt.Sprint(p.Generation))
	if p.Size < humanize.KiByte {
		field("size", formatSize(p.Size))
	} else {
		field("size", fmt.Sprintf("%s (%d bytes)", formatSize(p.Size), p.Size))
	}
	field("sha256", p.SHA256)
	field("type", p.ContentType)
	field("successor", p.Successor)
	field("prefer", string(cmp.Or(p.Prefer, michord.PreferAuto)))
	field("where", p.Where)
	field("warning", p.Warning)
	if len(reasons) > 0 && len(reasons) == len(p.Holders) {
		for i, holder := range p.Holders {
			field("holder", holder+": "+reasons[i])
		}
	} else {
		field("holders", formatHolders(p))
	}
	if !p.Inline {
		field("copies", fmt.Sprintf("%d of %d", len(p.Holders), p.Copies))
	}
	if p.Expires != nil {
		field("expires", p.Expires.Format(time.RFC3339))
	}
	field("ref", p.Ref)
	return c.Flush()
}

func formatHolders(p michord.Pointer) string {
	if p.Inline {
		return "(inline in the pointer)"
	}
	return strings.Join(p.Holders, ", ")
}
