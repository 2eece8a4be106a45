package main

import (
	"context"
	"fmt"
	"math"
	"strings"

	"github.com/spf13/cobra"

	"github.com/michord/michord"
)

func forgetCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "forget NAME...",
		Short: "Remove nodes that will never return",
		Long: `Remove dead nodes from the ring, by name or by at least 8 digits of their identifiers,
and bar them from returning. An arc that loses its majority with them is rebuilt from
its most advanced survivor, which may lack acknowledged writes.

This cannot be undone: try it with --dry-run first. A node that still runs should leave.

With --damaged, name no node. It gives up the damaged pointers of each arc that has no
sound member to be rebuilt from, as in a ring of one, and their objects are lost.`,
		Example: "  michord forget --dry-run oslo-1 oslo-2\n  michord forget oslo-1 oslo-2",
	}
	var opts michord.ForgetOptions
	cmd.Args = func(cmd *cobra.Command, names []string) error {
		if opts.Damaged {
			return argCount(0, 0)(cmd, names)
		}
		return argCount(1, math.MaxInt)(cmd, names)
	}
	cmd.Flags().BoolVar(&opts.Damaged, "damaged", false, "give up the damaged pointers that no sound copy can replace")
	cmd.Flags().BoolVar(&opts.DryRun, "dry-run", false, "only say what may be lost")
	return clientCommand(cmd, func(ctx context.Context, r session, names []string) error {
		// Signals are caught so that an interrupted forget can report that it may be half done.
		ctx, stop := interruptible(ctx)
		defer stop()
		result, err := r.Forget(ctx, names, opts)
		switch {
		case err != nil:
			return err
		case r.json:
			return printJSON(result)
		}
		return printLines(describeForgotten(result, opts))
	})
}

func describeForgotten(f michord.Forgotten, opts michord.ForgetOptions) []string {
	var names []string
	for _, name := range f.Nodes {
		names = append(names, quoteIfNeeded(name))
	}
	verb, safe, unsafe := "Forgot", "Nothing was lost.", "What may have been lost:"
	if opts.DryRun {
		verb, safe, unsafe = "This is a dry run. It would forget", "Nothing would be lost.", "What may be lost:"
	}
	headline := fmt.Sprintf("%s %s.", verb, strings.Join(names, ", "))
	switch {
	case opts.Damaged && len(f.Losses) == 0:
		return []string{"No arc is damaged beyond repair, so there is nothing to give up."}
	case opts.Damaged:
		headline = verb + " the damaged pointers."
	case names == nil && len(f.Losses) == 0:
		// What was lost the first time is no longer known.
		return []string{"Those nodes were already gone."}
	case names == nil:
		headline = "Those nodes were already gone."
	case len(f.Losses) == 0:
		return []string{headline, safe}
	}
	return append([]string{headline, unsafe}, bulleted(f.Losses)...)
}
