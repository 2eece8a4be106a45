package ranges

import (
	"context"
	"fmt"
	"slices"
	"strconv"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/michord/michord/rangeindex"
)

const indexName = "bench"

// testQuery is a query with its answer by brute force: the numbers of the items, in order.
type testQuery struct {
	query rangeindex.Query
	want  []int32
}

// numbered makes items whose IDs are their places in the list.
func numbered(keys []rangeindex.Key) []rangeindex.Item {
	items := make([]rangeindex.Item, len(keys))
	for i, key := range keys {
		items[i] = rangeindex.Item{ID: strconv.Itoa(i), Key: key}
	}
	return items
}

// build creates the site's index, and loads items into it.
func (s backend) build(ctx context.Context, spec rangeindex.Spec, items []rangeindex.Item) (*rangeindex.Index, error) {
	x, err := rangeindex.Create(ctx, s.stores[0], indexName, spec, rangeindex.Options{})
	if err != nil {
		return nil, err
	}
	return x, x.Load(ctx, func(yield func(rangeindex.Item, error) bool) {
		for _, item := range items {
			if !yield(item, nil) {
				return
			}
		}
	}, rangeindex.LoadOptions{})
}

// handlePolicy is how a user comes by its handle on an index.
type handlePolicy int

const (
	// reuseHandle is one handle for all operations, which grows warm.
	reuseHandle handlePolicy = iota
	// newHandle is a new handle for each, opened before the measuring begins.
	newHandle
	// newHandleTimed is the same, with the opening measured.
	newHandleTimed
)

// clients are a user at each of a site's stores. They share out operations in turn.
type clients struct {
	backend
	// items are all that the index may come to hold.
	items   []rangeindex.Item
	options rangeindex.Options
	policy  handlePolicy
	handles []*rangeindex.Index
}

func (s backend) newClients(items []rangeindex.Item, options rangeindex.Options, h handlePolicy) *clients {
	return &clients{s, items, options, h, make([]*rangeindex.Index, len(s.stores))}
}

// measure measures one operation by one user.
func (u *clients) measure(ctx context.Context, user int, work func(context.Context, *rangeindex.Index, *indexOp) error) (*indexOp, error) {
	open := func(ctx context.Context) (err error) {
		if u.handles[user] == nil {
			u.handles[user], err = rangeindex.Open(ctx, metered(u.stores[user]), indexName, u.options)
		}
		return err
	}
	if u.policy != reuseHandle {
		u.handles[user] = nil
	}
	if u.policy != newHandleTimed {
		if err := open(ctx); err != nil {
			return nil, err
		}
	}
	op := &indexOp{began: time.Now()}
	err := open(op.attach(ctx))
	if err == nil {
		err = work(op.attach(ctx), u.handles[user], op)
	}
	op.took = time.Since(op.began)
	return op, err
}

// insert adds items one after another, so that no insert races with another.
func (u *clients) insert(ctx context.Context, items []rangeindex.Item) (ops []*indexOp, err error) {
	ops = make([]*indexOp, len(items))
	for i := 0; i < len(items) && err == nil; i++ {
		ops[i], err = u.measure(ctx, i%len(u.stores), func(ctx context.Context, x *rangeindex.Index, _ *indexOp) error {
			return x.Add(ctx, items[i])
		})
	}
	return ops, err
}

// query has the users query at the same time, each with one query in flight.
func (u *clients) query(ctx context.Context, queries []testQuery) ([]*indexOp, error) {
	ops := make([]*indexOp, len(queries))
	group, ctx := errgroup.WithContext(ctx)
	for user := range u.stores {
		group.Go(func() (err error) {
			for i := user; i < len(queries) && err == nil; i += len(u.stores) {
				ops[i], err = u.measure(ctx, user, func(ctx context.Context, x *rangeindex.Index, op *indexOp) error {
					return u.queryAndVerify(ctx, x, queries[i], op)
				})
			}
			return err
		})
	}
	return ops, group.Wait()
}

// querySets gives the cost of each set of questions.
func (u *clients) querySets(ctx context.Context, sets [][]testQuery) (costs []IndexCost, err error) {
	for _, set := range sets {
		ops, err := u.query(ctx, set)
		if err != nil {
			return nil, err
		}
		costs = append(costs, u.cost(ops))
	}
	return costs, nil
}

// queryAndVerify makes a query, and fails unless it yields just the items wanted.
func (u *clients) queryAndVerify(ctx context.Context, x *rangeindex.Index, q testQuery, op *indexOp) (err error) {
	got := make([]int32, 0, len(q.want))
	op.report, err = x.Query(ctx, q.query, func(item rangeindex.Item) error {
		if len(got) == 0 {
			op.first = time.Since(op.began)
		}
		n, err := strconv.Atoi(item.ID)
		if err != nil || n < 0 || n >= len(u.items) || item.Key != u.items[n].Key || !slices.Equal(item.Value, u.items[n].Value) {
			return fmt.Errorf("%s yields the item %q at %s, which was never added", q, item.ID, item.Key)
		}
		got = append(got, int32(n))
		return nil
	})
	if err != nil {
		return err
	}
	if slices.Sort(got); !slices.Equal(got, q.want) {
		return fmt.Errorf("%s yields %d items, which are not the %d that brute force finds", q, len(got), len(q.want))
	}
	u.checked.Add(1)
	return nil
}

func (q testQuery) String() string {
	switch b := q.query.Box; {
	case b != nil:
		return fmt.Sprintf("the box %v,%v,%v,%v", b.South, b.West, b.North, b.East)
	case q.query.From.Type() != "":
		return fmt.Sprintf("the range from %s to %s", q.query.From, q.query.To)
	}
	return "the whole index"
}
