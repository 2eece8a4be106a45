package rangeindex

import (
	"cmp"
	"context"
	"errors"
	"math"
	"slices"
	"time"
)

// Query selects items in one way: by a range, a prefix, a box, nearness, Min or
// Max. The zero Query selects them all.
//
// Items come in the order of their keys, which for locations is the curve's. Those
// of one key come in an order that is fixed but means nothing. Where K applies,
// the nearest come first.
type Query struct {
	// From and To bound a range of Int or String keys, and are in it. A zero Key
	// leaves that end open.
	From, To Key
	// Prefix selects the String keys that begin with it.
	Prefix string
	// Box selects the locations inside it.
	Box *Box

	// Near is an Int or Geo key. It selects the K items nearest to that key, or all those Within
	// some distance of it. With both, it selects the K nearest of those within the distance. With
	// neither, K is 1.
	Near Key
	K    int
	// Within is in metres along a great circle for Geo keys, and is a difference of keys for Int
	// keys.
	Within float64

	// Min and Max select the item with the least or greatest Int or String key,
	// or the Limit such items.
	Min, Max bool

	// Limit, if positive, is the most items to yield.
	Limit int
	// Reverse yields the greatest keys first.
	Reverse bool
	// Sequential follows the links from one node to the next, with one get in
	// flight. It spares the store bursts, and takes a round for each node.
	Sequential bool
	// AoR is the accuracy of results, between 0 and 1. It lets a DAST make fewer gets by reading a
	// wider range, of which the range asked for is at least that share. The answer stays exact.
	AoR float64
}

// Report says what a query cost.
type Report struct {
	// Count is the number of items yielded.
	Count int64 `json:"count"`
	// Gets is the number of objects asked of the store, absent ones included.
	Gets int64 `json:"gets"`
	// Leaves is the number of nodes whose items were read, and Fetched of those items.
	Leaves  int64 `json:"leaves"`
	Fetched int64 `json:"fetched"`
}

// AoR is the accuracy of results obtained: the share of the items fetched that
// were yielded, or 1 if none was fetched.
func (r Report) AoR() float64 {
	if r.Fetched == 0 {
		return 1
	}
	return float64(r.Count) / float64(r.Fetched)
}

// errStop ends a scan or a listing early. It is never returned to the user.
var errStop = errors.New("enough")

// Query calls each with the items that q selects, one at a time, or only counts them if each
// is nil. An error from each ends the query, and is returned as it is. After any error, the
// items so far are only a part of the answer.
func (x *Index) Query(ctx context.Context, q Query, each func(Item) error) (Report, error) {
	if err := x.spec.checkQuery(q); err != nil {
		return Report{}, err
	}
	var report Report
	var callerErr error
	yield := func(e *entry) error {
		if each != nil {
			if callerErr = each(e.Item); callerErr != nil {
				return errStop
			}
		}
		if report.Count++; report.Count == int64(q.limit()) {
			return errStop
		}
		return nil
	}
	err := x.run(ctx, func(o *op) (err error) {
		if q.Near.typ != "" && (q.K > 0 || q.Within == 0) {
			err = o.nearest(q, yield)
		} else {
			err = o.scanEntries(q.scan(x.region(q)), yield)
		}
		report.Gets, report.Leaves, report.Fetched = o.gets.Load(), o.leaves.Load(), o.fetched.Load()
		if errors.Is(err, errStop) {
			return nil
		}
		return err
	})
	return report, cmp.Or(callerErr, err)
}

func (q Query) limit() int {
	if q.Min || q.Max {
		return max(q.Limit, 1)
	}
	return q.Limit
}

func (q Query) scan(r region) scan {
	return scan{region: r, reverse: q.Reverse || q.Max, mayStopEarly: q.limit() > 0, sequential: q.Sequential, aor: q.AoR}
}

// scanEntries yields the unexpired entries in a scan's region. A nil region is empty.
func (o *op) scanEntries(s scan, yield func(*entry) error) error {
	if s.region == nil {
		return o.checkExists(o.ctx)
	}
	return o.structure.scan(o, s, func(run []entry) error {
		now, indexes := time.Now(), slices.All(run)
		if s.reverse {
			indexes = slices.Backward(run)
		}
		for i := range indexes {
			if e := &run[i]; !e.expired(now) && s.region.holds(e) {
				if err := yield(e); err != nil {
					return err
				}
			}
		}
		return nil
	})
}

// region returns the region that q selects, or nil if no key can be in it.
func (x *Index) region(q Query) region {
	switch {
	case q.Box != nil:
		return x.space.box(*q.Box)
	case q.Prefix != "":
		return x.space.prefixed(q.Prefix)
	case q.Near.typ == Geo:
		return area{&circle{&x.space, q.Near.location, q.Within}}
	case q.Near.typ == Int:
		return x.between(keysWithin(q.Near.number, q.Within))
	}
	return x.between(q.From, q.To)
}

// between returns the region from one key to another, or nil if that is outside the index's
// domain. A zero Key leaves its end open.
func (x *Index) between(from, to Key) region {
	if least, greatest := x.spec.domain(); x.spec.Key == Int {
		if from.typ != "" && from.number > greatest || to.typ != "" && to.number < least {
			return nil
		}
		from.number, to.number = max(from.number, least), min(to.number, greatest)
	}
	var s span
	if from.typ != "" {
		s.lo = x.space.label(from)
	}
	if to.typ != "" {
		s.hi = x.space.label(to)
	}
	return s
}

// keysWithin returns the bounds of the Int keys within a distance of n. A bound that would
// overflow is left open, as the zero Key.
func keysWithin(n int64, within float64) (from, to Key) {
	if within >= 1<<64 {
		return from, to
	}
	if steps := uint64(within); steps <= absDiff(n, math.MinInt64) {
		from = IntKey(n - int64(steps))
	}
	if steps := uint64(within); steps <= absDiff(n, math.MaxInt64) {
		to = IntKey(n + int64(steps))
	}
	return from, to
}

func absDiff(a, b int64) uint64 { return uint64(max(a, b)) - uint64(min(a, b)) }
