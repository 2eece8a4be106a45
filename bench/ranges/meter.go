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

// callDelay is a sleep before each call to a store. In virtual time it lets all concurrent
// calls begin before any of them ends, so that they count as one round.
const callDelay = 10 * time.Microsecond

// indexOp records what one insert or query did. mu guards calls and rounds, which concurrent
// calls to the store update.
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

// metered wraps a store, so that each call is recorded in the indexOp of its context.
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

// attach returns a context whose calls to a metered store are recorded in op.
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
	// BusiestObject is the gets of the most often read object, divided by the number of
	// operations.
	BusiestObject float64 `json:"busiest_object"`

	// These are set only for queries. Items is the size of an answer, Leaves the nodes of the
	// index whose items were read, and AoR the share of all the items fetched that were wanted.
	Items  Spread  `json:"items,omitzero"`
	Leaves Spread  `json:"leaves,omitzero"`
	AoR    float64 `json:"aor,omitzero"`

	// These are set only on a ring. MS is an operation's time in milliseconds, and FirstMS the
	// time to a query's first item. BusiestNode is the calls at the busiest successor, divided by
	// the mean over the nodes.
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

func (b backend) cost(ops []*indexOp) IndexCost {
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
	if b.successor != nil {
		answered := slices.DeleteFunc(slices.Clone(ops), func(op *indexOp) bool { return op.report.Count == 0 })
		c.MS = spreadOf(ops, func(op *indexOp) float64 { return stat.Millis(op.took) })
		c.FirstMS = spreadOf(answered, func(op *indexOp) float64 { return stat.Millis(op.first) })
		c.BusiestNode = b.busiestNode(times)
	}
	return c
}

func (b backend) busiestNode(times map[tap.Call]int) float64 {
	byNode := make(stats.Float64Data, len(b.stores))
	for call, n := range times {
		byNode[b.successor(call.Key)] += float64(n)
	}
	return stat.MaxOverMean(byNode)
}
