package main

import (
	"context"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/michord/michord/rangeindex"
)

func indexCommand() *cobra.Command {
	return groupCommand("index", "Keep items in order, for ranges, prefixes, boxes and nearest neighbours",
		indexCreateCommand(), indexLoadCommand(), indexRefreshCommand(), indexAddCommand(), indexRmCommand(),
		indexQueryCommand(), indexLsCommand(), indexStatCommand(), indexLeavesCommand(), indexRepairCommand(), indexDropCommand(),
	)
}

// indexClientCommand runs cmd with the index that its first argument names.
func indexClientCommand(cmd *cobra.Command, run func(context.Context, session, *rangeindex.Index, []string) error) *cobra.Command {
	return clientCommand(cmd, func(ctx context.Context, r session, args []string) error {
		index, err := rangeindex.Open(ctx, r, args[0], rangeindex.Options{})
		if err != nil {
			return err
		}
		return run(ctx, r, index, args[1:])
	})
}

// endsInKey is the annotation of a command whose last argument is a key, which may be a
// negative number.
const endsInKey = "ends in a key"

var negative = regexp.MustCompile(`^-\.?\d`)

// protectNegativeKey moves a negative key behind a "--", so that it is not taken for a flag.
func protectNegativeKey(root *cobra.Command, args []string) []string {
	cmd, _, err := root.Find(args)
	if err != nil || cmd.Annotations[endsInKey] == "" || slices.Contains(args, "--") {
		return args
	}
	for i := 0; i < len(args); i++ {
		if name, isFlag := strings.CutPrefix(args[i], "--"); isFlag {
			if f := cmd.Flags().Lookup(name); f != nil && f.NoOptDefVal == "" {
				i++ // its value
			}
		} else if negative.MatchString(args[i]) {
			return slices.Concat(args[:i], args[i+1:], []string{"--", args[i]})
		}
	}
	return args
}

type droppedIndex struct {
	Name    string `json:"name"`
	Dropped bool   `json:"dropped"`
}

func indexDropCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "drop NAME",
		Short:   "Delete an index and all its items",
		Example: "  michord index drop cities",
		Args:    argCount(1, 1),
	}
	return clientCommand(cmd, func(ctx context.Context, r session, args []string) error {
		if err := rangeindex.Drop(ctx, r, args[0]); err != nil || !r.json {
			return err
		}
		return printJSON(droppedIndex{Name: args[0], Dropped: true})
	})
}

func indexRepairCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "repair NAME",
		Short:   "Make an index whole again after some of its objects were lost",
		Example: "  michord index repair cities && michord index load cities cities.csv",
		Args:    argCount(1, 1),
	}
	return indexClientCommand(cmd, func(ctx context.Context, r session, index *rangeindex.Index, _ []string) error {
		switch repaired, err := index.Repair(ctx); {
		case err != nil:
			return err
		case r.json:
			return printJSON(repaired)
		case repaired.Lost > 0:
			return printLines([]string{fmt.Sprintf("The index is whole again, but %s gone: load the items again.", plural(repaired.Lost, "leaf was", "leaves were"))})
		}
		return printLines([]string{"The index is whole, and no leaf was found missing."})
	})
}
