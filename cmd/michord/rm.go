package main

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/michord/michord"
)

type removal struct {
	Key     string `json:"key"`
	Deleted bool   `json:"deleted"`
}

func rmCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "rm KEY",
		Short:   "Delete a key",
		Example: "  michord rm maps/paris.pbf\n  michord rm settings.json --if-generation 7",
		Args:    takes(1, 1),
	}
	var opts michord.DeleteOptions
	cmd.Flags().Var(countFlag(&opts.IfGeneration), "if-generation", "only delete generation `G`")
	return clientCommand(cmd, func(ctx context.Context, r remote, args []string) error {
		if err := r.Delete(ctx, args[0], opts); err != nil || !r.json {
			return err
		}
		return printJSON(removal{Key: args[0], Deleted: true})
	})
}
