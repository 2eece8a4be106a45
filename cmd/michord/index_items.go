package main

import (
	"context"
	"encoding/json"
	"errors"
	"strings"

	"github.com/spf13/cobra"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/api"
	"github.com/michord/michord/rangeindex"
)

// removalBatch bounds the items of a file that are held at once.
const removalBatch = 50_000

func indexAddCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "add NAME KEY",
		Short: "Add one item to an index",
		Long:  "Add one item to an index. It replaces any with the same key and id. A geo key is LAT,LON.",
		Example: `  michord index add cities -33.87,151.21 --id sydney --value '{"name": "Sydney"}'
  michord index add temperatures -40`,
		Args:        argCount(2, 2),
		Annotations: map[string]string{endsInKey: "yes"},
	}
	var item rangeindex.Item
	cmd.Flags().StringVar(&item.ID, "id", "", "the `ID` that tells it from other items with its key")
	cmd.Flags().Var(valueFlag(&item.Value), "value", "its value: any `JSON`, or plain text")
	return indexClientCommand(cmd, func(ctx context.Context, r session, index *rangeindex.Index, args []string) (err error) {
		if item.Key, err = rangeindex.ParseKey(index.Spec().Key, args[0]); err != nil {
			return err
		}
		if err := index.Add(ctx, item); err != nil || !r.json {
			return err
		}
		return printJSON(api.Added{Added: 1})
	})
}

// valueFlag is a flag that takes JSON. Other text becomes a JSON string, unless it begins like
// JSON, in which case it is probably a mistake.
func valueFlag(to *json.RawMessage) flagFunc {
	return func(text string) (err error) {
		switch trimmed := strings.TrimSpace(text); {
		case json.Valid([]byte(text)):
			*to = json.RawMessage(trimmed)
		case strings.IndexAny(trimmed, `{["`) == 0:
			err = errors.New(`it is not valid JSON: write it like '{"name": "Sydney"}'`)
		default:
			*to, err = json.Marshal(text)
		}
		return err
	}
}

func indexRmCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "rm NAME (KEY | --file FILE)",
		Short: "Remove one item from an index, or those in a file",
		Long:  "Remove the item with a key and an id, or those in a file, which is read as by load.\nAn RDHT has no delete.",
		Example: `  michord index rm cities -33.87,151.21 --id sydney
  michord index query readings --to 1000 --json | michord index rm readings --file -`,
		Args:        argCount(1, 2),
		Annotations: map[string]string{endsInKey: "yes"},
	}
	var (
		id     string
		source itemSource
	)
	flags := cmd.Flags()
	flags.StringVar(&id, "id", "", "the item's `ID`, if it has one")
	flags.StringVar(&source.path, "file", "", "remove the items in this `FILE`, or - for standard input")
	source.addFlags(flags)
	return indexClientCommand(cmd, func(ctx context.Context, r session, index *rangeindex.Index, args []string) (err error) {
		found := 1
		switch fromFile := flags.Changed("file"); {
		case fromFile == (len(args) == 1), fromFile && flags.Changed("id"):
			err = michord.ErrInvalid.Errorf("give either a KEY, with its --id if it has one, or --file")
		case fromFile:
			found, err = removeAll(ctx, index, &source)
		default:
			if err = source.refuseFlags("--file"); err == nil {
				err = removeOne(ctx, index, args[0], id)
			}
		}
		switch {
		case err != nil:
			return err
		case r.json:
			return printJSON(api.Removed{Removed: found})
		case len(args) == 1:
			return nil
		}
		return printLines([]string{"Removed " + plural(found, "item", "items") + ", of " + plural(source.lastRead.Accepted, "row", "rows") + " read."})
	})
}

func removeOne(ctx context.Context, index *rangeindex.Index, keyText, id string) error {
	key, err := rangeindex.ParseKey(index.Spec().Key, keyText)
	if err != nil {
		return err
	}
	found, err := index.Remove(ctx, rangeindex.Item{ID: id, Key: key})
	if err == nil && found == 0 {
		err = michord.ErrNotFound.Errorf("the index %q has no item with the key %q and the id %q: to see that key's ids, run michord index query %s --key %s",
			index.Name(), key, id, shellQuote(index.Name()), shellQuote(keyText))
	}
	return err
}

func removeAll(ctx context.Context, index *rangeindex.Index, source *itemSource) (found int, err error) {
	var batch []rangeindex.Item
	remove := func() error {
		n, err := index.Remove(ctx, batch...)
		found, batch = found+n, batch[:0]
		return err
	}
	defer source.warn()
	err = source.read(index.Spec(), func(item rangeindex.Item) error {
		if batch = append(batch, rangeindex.Item{ID: item.ID, Key: item.Key}); len(batch) < removalBatch {
			return nil
		}
		return remove()
	})
	if err == nil {
		err = remove()
	}
	if err != nil && found > 0 {
		err = michord.ErrUncertain.Errorf("stopped after removing %s: %w", plural(found, "item", "items"), err)
	}
	return found, err
}
