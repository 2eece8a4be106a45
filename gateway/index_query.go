package gateway

import (
	"cmp"
	"slices"

	"github.com/michord/michord/internal/api"
	"github.com/michord/michord/rangeindex"
)

var indexQueryParams = slices.Concat(api.QueryParams, []string{"count", "report", "lookup", "cold"})

func queryIndex(x *exchange) error {
	count, badCount := x.query.flag("count")
	report, badReport := x.query.flag("report")
	cold, badCold := x.query.flag("cold")
	if err := cmp.Or(badCount, badReport, badCold); err != nil {
		return err
	}
	options := rangeindex.Options{Lookup: rangeindex.Lookup(x.query.Get("lookup")), NoHints: cold}
	if options.Lookup == rangeindex.LookupBinary {
		// Binary is the default. Normalize it, so that both spellings share one cached index.
		options.Lookup = ""
	}
	return x.withIndex(options, func(index *rangeindex.Index) error {
		q, err := api.ParseQuery(x.query.Values, index.Spec().Key)
		if err != nil {
			return err
		}
		s := newLineStream(x)
		each := func(item rangeindex.Item) error { return addLine(s, api.Match{Item: item, Near: q.Near}) }
		if count {
			each = nil
		}
		cost, err := index.Query(x.r.Context(), q, each)
		if err == nil && count {
			err = addLine(s, api.Counted{Count: cost.Count})
		}
		if err == nil && report {
			err = addLine(s, api.Reported{Report: api.NewReport(cost)})
		}
		return s.end(err)
	})
}

func listLeaves(x *exchange) error {
	var box *rangeindex.Box
	if text := x.query.Get("box"); text != "" {
		var err error
		if box, err = api.ParseBox(text); err != nil {
			return err
		}
	}
	return x.withIndex(rangeindex.Options{}, func(index *rangeindex.Index) error {
		s := newLineStream(x)
		return s.end(index.Leaves(x.r.Context(), box, func(l rangeindex.Leaf) error { return addLine(s, l) }))
	})
}
