package main

import (
	"cmp"
	"context"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/api"
)

func ruleCommand() *cobra.Command {
	return groupCommand("rule", "Set the placement of all later puts under a prefix", ruleSetCommand(), ruleLsCommand(), ruleRmCommand())
}

func ruleSetCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "set PREFIX",
		Short: "Add the rule for a prefix, or replace it",
		Long: `Add the rule for a prefix, or replace all of it. The prefix "" matches every key.

The rule with the longest matching prefix gives a put its defaults. The --where of every
matching rule holds, together with the put's own. Objects that exist already stay as they
are. When the command returns, the rule holds at every node that can be reached.

` + preferenceHelp,
		Example: "  michord rule set users/eu/ --where zone=eu --copies 2\n  michord rule set config/ --mirror all",
		Args:    argCount(1, 1),
	}
	var rule michord.Rule
	var where, mirror []string
	flags := cmd.Flags()
	flags.StringVar((*string)(&rule.Prefer), "prefer", "", "the `PREFERENCE` of a put that gives none")
	flags.Var(listFlag(&where), "where", "store only on nodes that match all of `K=V,...`; K=A|B allows either, and K!=V any other")
	flags.Var(countFlag(&rule.Copies), "copies", "keep `N` copies, unless a put gives a number")
	flags.Var(durationFlag(&rule.TTL), "ttl", "delete objects after this `DURATION`, unless a put gives one")
	flags.Var(listFlag(&mirror), "mirror", "keep the prefix's pointers at these `NODES`, for local reads: all, or as in --where")

	return clientCommand(cmd, func(ctx context.Context, r session, args []string) error {
		rule.Prefix, rule.Where, rule.Mirror = args[0], strings.Join(where, ","), strings.Join(mirror, ",")
		// An empty value may be an unset shell variable, and must not silently remove a constraint.
		switch {
		case rule.Where == "" && flags.Changed("where"):
			return michord.ErrInvalid.Errorf("--where is empty: write it like zone=eu,disk=ssd, or leave it out")
		case rule.Mirror == "" && flags.Changed("mirror"):
			return michord.ErrInvalid.Errorf("--mirror is empty: write all or a constraint like zone=eu, or leave it out")
		}
		if err := r.SetRule(ctx, rule); err != nil {
			return err
		}
		if r.json {
			return printJSON(api.DescribeRule(rule))
		}
		return printRules([]michord.Rule{rule})
	})
}

func ruleLsCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "ls",
		Short:   "List the rules",
		Example: "  michord rule ls",
		Args:    argCount(0, 0),
	}
	return clientCommand(cmd, func(ctx context.Context, r session, _ []string) error {
		switch rules, err := r.Rules(ctx); {
		case err != nil:
			return err
		case r.json:
			return printJSON(api.DescribeRules(rules))
		default:
			return printRules(rules)
		}
	})
}

// printRules prints a table of rules, or nothing if there are none.
func printRules(rules []michord.Rule) error {
	if len(rules) == 0 {
		return nil
	}
	table := newColumns()
	table.row("PREFIX", "PREFER", "WHERE", "COPIES", "TTL", "MIRROR")
	for _, rule := range rules {
		d, copies := api.DescribeRule(rule), "-"
		if d.Copies != 0 {
			copies = strconv.Itoa(d.Copies)
		}
		table.row(cmp.Or(d.Prefix, "(all keys)"), cmp.Or(string(d.Prefer), "-"), cmp.Or(d.Where, "-"), copies, cmp.Or(d.TTL, "-"), cmp.Or(d.Mirror, "-"))
	}
	return table.Flush()
}

type deletedRule struct {
	Prefix  string `json:"prefix"`
	Deleted bool   `json:"deleted"`
}

func ruleRmCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "rm PREFIX",
		Short:   "Remove the rule for exactly that prefix",
		Long:    "Remove the rule for exactly that prefix. Objects that were put under it keep their placement.",
		Example: "  michord rule rm users/eu/",
		Args:    argCount(1, 1),
	}
	return clientCommand(cmd, func(ctx context.Context, r session, args []string) error {
		if err := r.DeleteRule(ctx, args[0]); err != nil || !r.json {
			return err
		}
		return printJSON(deletedRule{Prefix: args[0], Deleted: true})
	})
}
