package main

import (
	"context"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/michord/michord"
)

func lsCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "ls [PREFIX]",
		Short:   "List keys in order",
		Example: "  michord ls maps/ -l",
		Args:    argCount(0, 1),
	}
	var (
		opts  michord.ListOptions
		limit int
		long  bool
	)
	flags := cmd.Flags()
	flags.StringVar(&opts.After, "after", "", "start after this `KEY`")
	flags.Var(countFlag(&limit), "limit", "list at most `N` keys")
	flags.BoolVarP(&long, "long", "l", false, "also show each key's size, generation and holders")

	return clientCommand(cmd, func(ctx context.Context, r session, args []string) error {
		if len(args) == 1 {
			opts.Prefix = args[0]
		}
		show := printKeys
		if r.json {
			show = printPageOfJSON
		} else if long {
			show = printLong
		}
		// Each page is printed as it comes, since a ring may hold more keys than memory.
		for listed := 0; ; {
			if limit > 0 {
				opts.Limit = min(limit-listed, michord.MaxListLimit)
			}
			page, err := r.List(ctx, opts)
			if err != nil {
				return err
			}
			first := listed == 0
			listed += len(page.Objects)
			last := page.Next == "" || (limit > 0 && listed >= limit)
			if len(page.Objects) > 0 || last {
				if err := show(page, first, last); err != nil || last {
					return err
				}
			}
			opts.After = page.Next
		}
	})
}

func printKeys(page michord.Page, _, _ bool) error {
	c := newColumns()
	for _, p := range page.Objects {
		c.row(p.Key)
	}
	return c.Flush()
}

func printLong(page michord.Page, first, _ bool) error {
	c := newColumns()
	if first && len(page.Objects) > 0 {
		c.row("SIZE", "GENERATION", "HOLDERS", "KEY")
	}
	for _, p := range page.Objects {
		c.row(formatSize(p.Size), fmt.Sprint(p.Generation), formatHolders(p), p.Key)
	}
	return c.Flush()
}

// printPageOfJSON prints one page as part of a single JSON document, which has the form of a
// michord.Page.
func printPageOfJSON(page michord.Page, first, last bool) error {
	var b strings.Builder
	if first {
		b.WriteString(`{"objects":[`)
	}
	for i, p := range page.Objects {
		text, err := encodeJSON(p)
		if err != nil {
			return err
		}
		if i > 0 || !first {
			b.WriteString(",")
		}
		b.WriteString(text)
	}
	if last {
		next, err := encodeJSON(page.Next)
		if err != nil {
			return err
		}
		b.WriteString(`],"next":` + next + "}\n")
	}
	_, err := fmt.Print(b.String())
	return err
}
