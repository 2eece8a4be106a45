package speed

import (
	"maps"
	"math/bits"
	"sync"
	"time"

	"github.com/michord/michord/bench/internal/stat"
)

// timeBits is how many leading bits of a latency are kept. The error is under 1%, and a
// histogram has at most 128 entries for each doubling of latency, however many requests there
// are.
const timeBits = 8

// recorder counts the outcomes of a load.
type recorder struct {
	// These are written by one goroutine, and read once the load has ended.
	elapsed time.Duration
	unsent  int64

	// mu guards the rest. examples has the first error message of each kind.
	mu       sync.Mutex
	byOp     map[Op]*opCounts
	all      *opCounts
	examples map[string]string
}

// opCounts has the outcomes of one kind of request, or of all kinds.
type opCounts struct {
	ok       int64
	times    stat.Histogram // rounded down to timeBits
	longest  time.Duration
	failures map[string]int64
}

func newOpCounts() *opCounts {
	return &opCounts{times: stat.Histogram{}, failures: map[string]int64{}}
}

func newRecorder(mix map[Op]float64) *recorder {
	t := &recorder{byOp: map[Op]*opCounts{}, all: newOpCounts(), examples: map[string]string{}}
	for op, weight := range mix {
		if weight > 0 {
			t.byOp[op] = newOpCounts()
		}
	}
	return t
}

// record counts a request. If it failed, kind classifies err.
func (t *recorder) record(op Op, took time.Duration, kind string, err error) {
	dropped := max(bits.Len64(uint64(took))-timeBits, 0)
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, c := range []*opCounts{t.byOp[op], t.all} {
		if err != nil {
			c.failures[kind]++
			continue
		}
		c.ok, c.longest = c.ok+1, max(c.longest, took)
		c.times[took>>dropped<<dropped]++
	}
	if err != nil && t.examples[kind] == "" {
		t.examples[kind] = err.Error()
	}
}

// fillReport adds the results of a load that has ended to r. From the warm-up it takes only
// the wrong answers.
func (t *recorder) fillReport(r *Report, warmup *recorder) {
	r.Seconds, r.Unsent, r.Examples = t.elapsed.Seconds(), t.unsent, t.examples
	r.Wrong = t.all.failures[failedWrong] + warmup.all.failures[failedWrong]
	if first, found := warmup.examples[failedWrong]; found {
		r.Examples[failedWrong] = first
	}
	r.Total = t.all.row("all", r.Seconds)
	for _, op := range allOps {
		if t.byOp[op] == nil {
			continue
		}
		row := t.byOp[op].row(op, r.Seconds)
		if op != OpList {
			row.BytesPerSecond = row.PerSecond * float64(r.Size)
		}
		r.Rows = append(r.Rows, row)
		r.Total.BytesPerSecond += row.BytesPerSecond
	}
}

func (c *opCounts) row(op Op, seconds float64) Row {
	at := func(percent float64) float64 { return stat.Millis(c.times.Percentile(percent)) }
	row := Row{
		Op: op, OK: c.ok, PerSecond: float64(c.ok) / seconds,
		MedianMS: at(50), P90MS: at(90), P99MS: at(99), P999MS: at(99.9), MaxMS: stat.Millis(c.longest),
		Shed: c.failures[failedShed], Errors: maps.Clone(c.failures),
	}
	delete(row.Errors, failedShed)
	return row
}
