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

// testQuery is a query with its correct answer, which brute force found: the numbers of the
// items, in order.
type testQuery struct {
	query rangeindex.Query
	want  []int32
}

// numbered returns an item for each key, whose ID is its index in the list.
func numbered(keys []rangeindex.Key) []rangeindex.Item {
	items := make([]rangeindex.Item, len(keys))
	for i, key := range keys {
		items[i] = rangeindex.Item{ID: strconv.Itoa(i), Key: key}
	}
	return items
}

// build creates the index, and loads items into it in bulk.
func (b backend) build(ctx context.Context, spec rangeindex.Spec, items []rangeindex.Item) (*rangeindex.Index, error) {
	x, err := rangeindex.Create(ctx, b.stores[0], indexName, spec, rangeindex.Options{})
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

// handlePolicy says whether a client keeps its handle on an index, and so the hints that the
// handle has cached.
type handlePolicy int

const (
	// reuseHandle uses one handle for all operations.
	reuseHandle handlePolicy = iota
	// newHandle opens a handle for each operation, before the measurement begins.
	newHandle
	// newHandleTimed is newHandle with the opening included in the measurement.
	newHandleTimed
)

// clients is one client of the index at each of a backend's stores. They take operations in
// turn.
type clients struct {
	backend
	// items are all that the index may come to hold.
	items   []rangeindex.Item
	options rangeindex.Options
	policy  handlePolicy
	handles []*rangeindex.Index
}

func (b backend) newClients(items []rangeindex.Item, options rangeindex.Options, policy handlePolicy) *clients {
	return &clients{backend: b, items: items, options: options, policy: policy, handles: make([]*rangeindex.Index, len(b.stores))}
}

// measure runs one operation by one client, and returns what it cost.
func (cs *clients) measure(ctx context.Context, client int, work func(context.Context, *rangeindex.Index, *indexOp) error) (*indexOp, error) {
	open := func(ctx context.Context) (err error) {
		if cs.handles[client] == nil {
			cs.handles[client], err = rangeindex.Open(ctx, metered(cs.stores[client]), indexName, cs.options)
		}
		return err
	}
	if cs.policy != reuseHandle {
		cs.handles[client] = nil
	}
	if cs.policy != newHandleTimed {
		if err := open(ctx); err != nil {
			return nil, err
		}
	}
	op := &indexOp{began: time.Now()}
	err := open(op.attach(ctx))
	if err == nil {
		err = work(op.attach(ctx), cs.handles[client], op)
	}
	op.took = time.Since(op.began)
	return op, err
}

// insert adds items one after another, so that no insert races with another.
func (cs *clients) insert(ctx context.Context, items []rangeindex.Item) (ops []*indexOp, err error) {
	ops = make([]*indexOp, len(items))
	for i := 0; i < len(items) && err == nil; i++ {
		ops[i], err = cs.measure(ctx, i%len(cs.stores), func(ctx context.Context, x *rangeindex.Index, _ *indexOp) error {
			return x.Add(ctx, items[i])
		})
	}
	return ops, err
}

// query runs the queries on all the clients at once, each with one query in flight.
func (cs *clients) query(ctx context.Context, queries []testQuery) ([]*indexOp, error) {
	ops := make([]*indexOp, len(queries))
	group, ctx := errgroup.WithContext(ctx)
	for client := range cs.stores {
		group.Go(func() (err error) {
			for i := client; i < len(queries) && err == nil; i += len(cs.stores) {
				ops[i], err = cs.measure(ctx, client, func(ctx context.Context, x *rangeindex.Index, op *indexOp) error {
					return cs.queryAndVerify(ctx, x, queries[i], op)
				})
			}
			return err
		})
	}
	return ops, group.Wait()
}

// querySets returns the cost of each set of queries.
func (cs *clients) querySets(ctx context.Context, sets [][]testQuery) (costs []IndexCost, err error) {
	for _, set := range sets {
		ops, err := cs.query(ctx, set)
		if err != nil {
			return nil, err
		}
		costs = append(costs, cs.cost(ops))
	}
	return costs, nil
}

// queryAndVerify runs a query, and fails unless it yields exactly the items wanted.
func (cs *clients) queryAndVerify(ctx context.Context, x *rangeindex.Index, q testQuery, op *indexOp) (err error) {
	got := make([]int32, 0, len(q.want))
	op.report, err = x.Query(ctx, q.query, func(item rangeindex.Item) error {
		if len(got) == 0 {
			op.first = time.Since(op.began)
		}
		n, err := strconv.Atoi(item.ID)
		if err != nil || n < 0 || n >= len(cs.items) || item.Key != cs.items[n].Key || !slices.Equal(item.Value, cs.items[n].Value) {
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
	cs.checked.Add(1)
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
