package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/michord/michord"
)

func watchCommand() *cobra.Command {
	var opts michord.WatchOptions
	cmd := &cobra.Command{
		Use:     "watch KEY | -r PREFIX",
		Short:   "Print the changes to a key, or under a prefix, as they happen",
		Example: "  michord watch settings.json\n  michord watch -r maps/ --json",
		Args:    argCount(1, 1),
	}
	cmd.Flags().BoolVarP(&opts.Prefix, "recursive", "r", false, "watch every key that starts with the argument")
	cmd.Flags().StringVar(&opts.Since, "since", "", "resume after the event that had this `CURSOR`")

	return clientCommand(cmd, func(ctx context.Context, r session, args []string) error {
		ctx, stop := interruptible(ctx)
		defer stop()
		cursor, err := printEvents(ctx, r, args[0], opts)
		if errors.Is(err, syscall.EPIPE) {
			return nil // The reader has seen enough, as head does.
		}
		if cursor != "" && !r.json {
			fmt.Fprintln(os.Stderr, "to resume, add --since", shellQuote(cursor))
		}
		if errors.Is(ctx.Err(), context.Canceled) {
			return nil // A signal is the ordinary way to end a watch.
		}
		return err
	})
}

// printEvents prints a watch's events until it ends, and returns the cursor of the last one.
func printEvents(ctx context.Context, r session, key string, opts michord.WatchOptions) (cursor string, _ error) {
	for e, err := range r.Watch(ctx, key, opts) {
		switch {
		case err != nil:
		case r.json:
			err = printJSON(e)
		case cursor == "":
			fmt.Fprintln(os.Stderr, "watching from", quoteIfNeeded(e.Cursor))
		case e.Type == michord.EventPut, e.Type == michord.EventDelete:
			_, err = fmt.Printf("%s\t%s\t%d\t%s\n", e.Type, quoteIfNeeded(e.Key), e.Generation, quoteIfNeeded(e.Cursor))
		case e.Type == michord.EventReset:
			printError("some changes are no longer known: read the keys again")
			_, err = fmt.Printf("%s\t-\t-\t%s\n", e.Type, quoteIfNeeded(e.Cursor))
		}
		if err != nil {
			return cursor, err
		}
		cursor = e.Cursor
	}
	return cursor, nil
}
