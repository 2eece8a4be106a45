package ranges

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/montanaflynn/stats"

	"github.com/michord/michord"
	"github.com/michord/michord/bench/internal/stat"
	"github.com/michord/michord/internal/sim/tap"
	"github.com/michord/michord/rangeindex"
)

// callDelay is spent before each call of a store. In virtual time, it lets all the
// calls that are made side by side begin before any of them ends.
const callDelay = 10 * time.Microsecond

// indexOp is what one insert or query did.
type indexOp struct {
	mu    sync.Mutex
	calls []tap.Call
	// rounds is the longest chain of calls, each begun after the last had ended.
	rounds int
	began  time.Time
	// first is the time to a query's first item, if it had any.
	took, first time.Duration
	report      rangeindex.Report
}

type indexOpKey struct{}

// metered is store, with each call charged to the indexOp of its context.
func metered(store michord.Store) michord.Store {
	return tap.Tap{Store: store, Around: func(ctx context.Context, c tap.Call, do func() error) error {
		op, ok := ctx.Value(indexOpKey{}).(*indexOp)
		if !ok {
			return do()
		}
		op.mu.Lock()
		op.calls = append(op.calls, c)
		round := op.rounds + 1
		op.mu.Unlock()

		time.Sleep(callDelay)
		err := do()

		op.mu.Lock()
		defer op.mu.Unlock()
		op.rounds = max(op.rounds, round)
		return err
	}}
}

func (op *indexOp) attach(ctx context.Context) context.Context {
	return context.WithValue(ctx, indexOpKey{}, op)
}

func (op *indexOp) count(method tap.Op) (n float64) {
	for _, c := range op.calls {
		if c.Op == method {
			n++
		}
	}
	return n
}

// IndexCost sums up some inserts, or some queries.
type IndexCost struct {
	Count int `json:"count"`
	// Gets, Puts and Stats are calls of the store. Rounds is the longest chain of
	// them, in which each begins after the last has ended.
	Gets   Spread `json:"gets"`
	Puts   Spread `json:"puts"`
	Stats  Spread `json:"stats"`
	Rounds Spread `json:"rounds"`
	// BusiestObject is the gets of the object with the most, for each operation.
	BusiestObject float64 `json:"busiest_object"`

	// These are of queries: the items in an answer, the nodes whose items were
	// read, and the share of all the items fetched that were wanted.
	Items  Spread  `json:"items,omitzero"`
	Leaves Spread  `json:"leaves,omitzero"`
	AoR    float64 `json:"aor,omitzero"`

	// These are from a ring. FirstMS is the time to a query's first item, and
	// BusiestNode the calls of the successor with the most, over the mean.
	MS          Spread  `json:"ms,omitzero"`
	FirstMS     Spread  `json:"first_ms,omitzero"`
	BusiestNode float64 `json:"busiest_node,omitzero"`
}

// Spread describes one quantity over some operations. Percentiles are by nearest rank.
type Spread struct {
	Mean   float64 `json:"mean"`
	Median float64 `json:"p50"`
	P90    float64 `json:"p90"`
}

func spreadOf(ops []*indexOp, quantity func(*indexOp) float64) Spread {
	values := make(stats.Float64Data, len(ops))
	for i, op := range ops {
		values[i] = quantity(op)
	}
	return Spread{stat.OrZero(values.Mean()), stat.Percentile(values, 50), stat.Percentile(values, 90)}
}

func (s backend) cost(ops []*indexOp) IndexCost {
	calls := func(method tap.Op) Spread {
		return spreadOf(ops, func(op *indexOp) float64 { return op.count(method) })
	}
	c := IndexCost{
		Count: len(ops), Gets: calls(tap.Get), Puts: calls(tap.Put), Stats: calls(tap.Stat),
		Rounds: spreadOf(ops, func(op *indexOp) float64 { return float64(op.rounds) }),
		Items:  spreadOf(ops, func(op *indexOp) float64 { return float64(op.report.Count) }),
		Leaves: spreadOf(ops, func(op *indexOp) float64 { return float64(op.report.Leaves) }),
	}
	var wanted, fetched int64
	times := map[tap.Call]int{}
	for _, op := range ops {
		wanted, fetched = wanted+op.report.Count, fetched+op.report.Fetched
		for _, call := range op.calls {
			if times[call]++; call.Op == tap.Get {
				c.BusiestObject = max(c.BusiestObject, float64(times[call])/float64(len(ops)))
			}
		}
	}
	c.AoR = float64(wanted) / float64(max(fetched, 1))
	if s.successor != nil {
		answered := slices.DeleteFunc(slices.Clone(ops), func(op *indexOp) bool { return op.report.Count == 0 })
		c.MS = spreadOf(ops, func(op *indexOp) float64 { return stat.Millis(op.took) })
		c.FirstMS = spreadOf(answered, func(op *indexOp) float64 { return stat.Millis(op.first) })
		c.BusiestNode = s.busiestNode(times)
	}
	return c
}

func (s backend) busiestNode(times map[tap.Call]int) float64 {
	byNode := make(stats.Float64Data, len(s.stores))
	for call, n := range times {
		byNode[s.successor(call.Key)] += float64(n)
	}
	return stat.MaxOverMean(byNode)
}
