package main

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/michord/michord"
)

type deletedKey struct {
	Key     string `json:"key"`
	Deleted bool   `json:"deleted"`
}

func rmCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "rm KEY",
		Short:   "Delete a key",
		Example: "  michord rm maps/paris.pbf\n  michord rm settings.json --if-generation 7",
		Args:    argCount(1, 1),
	}
	var opts michord.DeleteOptions
	cmd.Flags().Var(countFlag(&opts.IfGeneration), "if-generation", "only delete generation `G`")
	return clientCommand(cmd, func(ctx context.Context, r session, args []string) error {
		if err := r.Delete(ctx, args[0], opts); err != nil || !r.json {
			return err
		}
		return printJSON(deletedKey{Key: args[0], Deleted: true})
	})
}
