package main

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"os"
	"reflect"
	"sync/atomic"

	"github.com/spf13/cobra"

	"github.com/michord/michord"
	"github.com/michord/michord/rangeindex"
)

const itemFileHelp = `The file is a table with a header, a list in JSON, JSON Lines or GeoJSON, and may be
gzipped. An item's key is the "key" column, or its latitude and longitude. Its id is the
"id" column, or else the number of its row. The other columns become its value.`

func indexLoadCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "load NAME FILE|-",
		Short: "Add the items in a file to an index",
		Long: "Add the items in a file to an index.\n\n" + itemFileHelp +
			"\n\nAn item replaces one with the same key and id, so a load is safe to repeat.",
		Example: `  michord index load cities cities.csv.gz
  michord index load words /usr/share/dict/words --header key`,
		Args: argCount(2, 2),
	}
	var source itemSource
	source.addFlags(cmd.Flags())
	return indexClientCommand(cmd, func(ctx context.Context, r session, index *rangeindex.Index, args []string) error {
		source.path = args[0]
		err := loadIndex(ctx, index, &source)
		source.warn()
		switch counts := source.counts(); {
		case err != nil:
			return err
		case r.json:
			return printJSON(counts)
		case counts.Rows > counts.Accepted:
			return printLines([]string{fmt.Sprintf("Loaded %d of %d rows into %s.", counts.Accepted, counts.Rows, quoteIfNeeded(index.Name()))})
		default:
			return printLines([]string{fmt.Sprintf("Loaded %s into %s.", plural(counts.Rows, "row", "rows"), quoteIfNeeded(index.Name()))})
		}
	})
}

func loadIndex(ctx context.Context, index *rangeindex.Index, source *itemSource) error {
	var read, written, total atomic.Int64
	if source.path != "-" || !isTerminal(os.Stdin) {
		defer showProgress(ctx, func() (int64, int64, string) {
			if total.Load() == 0 {
				return 0, 1, fmt.Sprintf("read %d items", read.Load())
			}
			return written.Load(), total.Load(), fmt.Sprintf("wrote %d of %d items", written.Load(), total.Load())
		})()
	}
	items := func(yield func(rangeindex.Item, error) bool) {
		for item, err := range source.items(index.Spec()) {
			if read.Add(1); !yield(item, err) {
				return
			}
		}
		total.Store(read.Load())
	}
	return index.Load(ctx, items, rangeindex.LoadOptions{Progress: func(done, distinct int64) {
		written.Store(done)
		total.Store(distinct)
	}})
}

var errNoMoreWanted = errors.New("no more items are wanted")

// items reads the file anew each time that it is ranged over.
func (s *itemSource) items(spec rangeindex.Spec) iter.Seq2[rangeindex.Item, error] {
	return func(yield func(rangeindex.Item, error) bool) {
		err := s.read(spec, func(item rangeindex.Item) error {
			if !yield(item, nil) {
				return errNoMoreWanted
			}
			return nil
		})
		if err != nil && !errors.Is(err, errNoMoreWanted) {
			yield(rangeindex.Item{}, err)
		}
	}
}

func indexRefreshCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "refresh NAME FILE",
		Short: "Keep a file's items alive in an index that has a --ttl, until stopped",
		Long: `Keep a file's items alive in an index that has a --ttl, until stopped.

It loads the file now, and again at each half of the time to live. An item that is taken
out of the file expires.

` + itemFileHelp,
		Example: "  michord index create vans --key geo --ttl 2m\n  michord index refresh vans positions.csv",
		Args:    argCount(2, 2),
	}
	var source itemSource
	source.addFlags(cmd.Flags())
	return indexClientCommand(cmd, func(ctx context.Context, r session, index *rangeindex.Index, args []string) error {
		source.path = args[0]
		if info, err := os.Stat(source.path); source.path == "-" || err == nil && !info.Mode().IsRegular() {
			return michord.ErrInvalid.Errorf("%s cannot be read again and again: name a regular file", source.name())
		}
		ctx, stop := interruptible(ctx)
		defer stop()
		var lastCounts rowCounts
		return index.Refresh(ctx, func(yield func(rangeindex.Item, error) bool) {
			for item, err := range source.items(index.Spec()) {
				if !yield(item, err) {
					source.warn()
					return
				}
			}
			if counts := source.counts(); !reflect.DeepEqual(counts, lastCounts) {
				lastCounts = counts
				source.warn()
				if err := printRefresh(r, index, counts); err != nil {
					yield(rangeindex.Item{}, err)
				}
			}
		})
	})
}

func printRefresh(r session, index *rangeindex.Index, counts rowCounts) error {
	if r.json {
		return printJSON(counts)
	}
	return printLines([]string{fmt.Sprintf("Refreshing %s in %s every %v.", plural(counts.Accepted, "item", "items"), quoteIfNeeded(index.Name()), index.Spec().TTL/2)})
}
