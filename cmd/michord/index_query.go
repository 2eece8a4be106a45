package main

import (
	"bufio"
	"cmp"
	"context"
	"fmt"
	"net/url"
	"os"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/api"
	"github.com/michord/michord/rangeindex"
)

const indexQueryHelp = `Print the items that are selected in one of these ways, or else all of them:

  --key KEY                 with that key
  --from A --to B           in a range of int or string keys; both ends are in it, and either may be left out
  --prefix P                whose string keys begin with P
  --box S,W,N,E             in a box of degrees; with W above E it crosses the antimeridian
  --near KEY -k N           the N nearest to an int key or to LAT,LON, the nearest first
  --near KEY --within 5km   all that are so near, in the index's order; with -k, the nearest N of them
  --min, --max              with the least or the greatest key`

// indexQuery has the flags of index query, apart from those that select the items.
type indexQuery struct {
	options       rangeindex.Options
	count, report bool
	format        itemFormat
	fields        []string
	to            outputFlag
}

func indexQueryCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "query NAME",
		Short: "Print the items in a range or a box, with a prefix, or nearest to a key",
		Long:  indexQueryHelp,
		Example: `  michord index query cities --near -33.87,151.21 -k 5
  michord index query cities --box 47,-123,48,-122 -o seattle.geojson
  michord index query temperatures --from -40 --to 0 --count`,
		Args: argCount(1, 1),
	}
	var iq indexQuery
	flags := cmd.Flags()
	flags.String("key", "", "select the items with this `KEY`")
	flags.String("from", "", "select from this `KEY` up")
	flags.String("to", "", "select up to this `KEY`")
	flags.String("prefix", "", "select the keys that begin with `P`")
	flags.String("box", "", "select the places in the box `S,W,N,E`")
	flags.String("near", "", "select by nearness to this `KEY`")
	flags.StringP("k", "k", "", "the `N` nearest (default 1, unless --within is given)")
	flags.String("within", "", "no farther than `DISTANCE`: 500m, 5km or 3mi, or a plain number for int keys")
	flags.Bool("min", false, "select the least key, or with --limit the least few")
	flags.Bool("max", false, "select the greatest key, or with --limit the greatest few")
	flags.String("limit", "", "stop after `N` items")
	flags.Bool("reverse", false, "the greatest keys first")
	flags.Bool("sequential", false, "follow the links from leaf to leaf: fewer gets, in more rounds")
	flags.String("aor", "", "let a dast make fewer gets by reading a wider range, of which yours is at least this `SHARE`")
	flags.StringVar((*string)(&iq.options.Lookup), "lookup", "", "the `WAY` that a pht finds a leaf: binary, linear or parallel (default binary)")
	flags.BoolVar(&iq.options.NoHints, "cold", false, "use no hints, as the papers' basic algorithms do")
	flags.BoolVar(&iq.count, "count", false, "print only how many items there are")
	flags.BoolVar(&iq.report, "report", false, "say on standard error what the query cost")
	flags.Var(flagFunc(iq.format.set), "format", "print in this `FORMAT`: table, json, csv or geojson (default table, or by the name of -o)")
	flags.Var(listFlag(&iq.fields), "fields", "show only these `FIELD,...` of the values, in a table, CSV or GeoJSON")
	iq.to.define(flags, "write to `FILE`, which appears only once the answer is whole")

	return indexClientCommand(cmd, func(ctx context.Context, r session, index *rangeindex.Index, _ []string) error {
		q, err := queryOf(flags, index.Spec().Key)
		if err != nil {
			return err
		}
		if err := iq.chooseFormat(r.json, index.Spec().Key); err != nil {
			return err
		}
		return iq.to.use(ctx, func(ctx context.Context, out *output) error { return iq.run(ctx, r, index, q, out) })
	})
}

// queryOf parses the flags that select items, with the parser of the HTTP API.
func queryOf(flags *pflag.FlagSet, typ rangeindex.KeyType) (rangeindex.Query, error) {
	values := url.Values{}
	for _, name := range api.QueryParams {
		f := flags.Lookup(name)
		if !f.Changed {
			continue
		}
		// An empty value may be an unset shell variable, and must not silently remove a bound. Only
		// a string key can really be empty.
		if f.Value.String() == "" && (typ != rangeindex.String || name != "key" && name != "from" && name != "to" && name != "prefix") {
			return rangeindex.Query{}, michord.ErrInvalid.Errorf("--%s is empty: give it a value, or leave it out", name)
		}
		values.Set(name, f.Value.String())
	}
	q, err := api.ParseQuery(values, typ)
	if q.Near.Type() != "" && q.K == 0 && (q.Within == 0 || q.Limit <= rangeindex.MaxNearest) {
		q.K = q.Limit // With --near, a limit keeps the nearest items.
	}
	return q, err
}

func (iq *indexQuery) chooseFormat(json bool, typ rangeindex.KeyType) error {
	if json && iq.format != "" && iq.format != jsonFormat {
		return michord.ErrInvalid.Errorf("--json and --format %s cannot both hold: give one", iq.format)
	} else if json {
		iq.format = jsonFormat
	}
	switch iq.format = cmp.Or(iq.format, formatOfFile(iq.to.path)); {
	case iq.format == geoJSONFormat && (typ != rangeindex.Geo || iq.count):
		return michord.ErrInvalid.Errorf("GeoJSON holds only places: use --format csv or --json")
	case iq.fields != nil && (iq.format == jsonFormat || iq.count):
		return michord.ErrInvalid.Errorf("--fields chooses the columns of a table, CSV or GeoJSON: leave it out")
	}
	return nil
}

func (iq *indexQuery) run(ctx context.Context, r session, index *rangeindex.Index, q rangeindex.Query, out *output) error {
	var cost rangeindex.Report
	p := itemPrinter{format: iq.format, key: index.Spec().Key, near: q.Near, fields: iq.fields}
	err := out.writeWith(func(f *os.File) (err error) {
		p.begin(bufio.NewWriter(f))
		if iq.count {
			if cost, err = r.QueryIndex(ctx, index.Name(), iq.options, q, nil); err != nil {
				return err
			}
			return p.count(cost.Count)
		}
		cost, err = r.QueryIndex(ctx, index.Name(), iq.options, q, p.add)
		return cmp.Or(err, p.end(err == nil))
	})
	switch {
	case err != nil && cost.Count > 0 && !out.replaces():
		return withoutKind(fmt.Errorf("the answer is incomplete, and stops after %s: %w", plural(int(cost.Count), "item", "items"), err))
	case err != nil:
		return err
	}
	p.warn()
	if iq.report || index.Spec().Kind == rangeindex.DAST {
		fmt.Fprintf(os.Stderr, "%s of %d fetched, from %s in %s: AoR %.3f\n", plural(int(cost.Count), "item", "items"), cost.Fetched,
			plural(int(cost.Leaves), "object", "objects"), plural(int(cost.Gets), "get", "gets"), cost.AoR())
	}
	return nil
}
