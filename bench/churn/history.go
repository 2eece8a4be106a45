package churn

import (
	"context"
	"fmt"
	"maps"
	"math"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/anishathalye/porcupine"

	"github.com/michord/michord"
)

// checkTimeout bounds the check of one key's history, in real time. A history that takes
// longer counts as a failure.
const checkTimeout = time.Minute

// history records calls. It is safe for concurrent use.
type history struct {
	// clock orders the starts and ends of calls. It is a counter because many things happen at one
	// instant of virtual time.
	clock atomic.Int64

	mu    sync.Mutex
	byKey map[string][]porcupine.Operation
}

// begin returns the logical time at which a call starts.
func (h *history) begin() int64 { return h.clock.Add(1) }

// end records a call. It leaves out one that certainly had no effect, so that any trace of
// that call is a violation. An uncertain write may take effect at any later time, or never.
func (h *history) end(key string, began int64, c call) {
	op := porcupine.Operation{Input: c, Call: began, Return: h.clock.Add(1)}
	switch c.kind {
	case "", michord.ErrNotFound, michord.ErrCondition:
	case michord.ErrUncertain:
		op.Return = math.MaxInt64
	default:
		return
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.byKey == nil {
		h.byKey = map[string][]porcupine.Operation{}
	}
	h.byKey[key] = append(h.byKey[key], op)
}

// violation is a key whose history is not linearizable, or could not be checked.
type violation struct {
	key, problem string
	info         *porcupine.LinearizationInfo
}

// check returns the keys whose histories are not linearizable. Call it in real time, once all
// calls have ended.
func (h *history) check(ctx context.Context) (found []violation) {
	for _, key := range slices.Sorted(maps.Keys(h.byKey)) {
		if ctx.Err() != nil {
			break
		}
		ops, problem := resolveUncertain(h.byKey[key])
		if problem != "" {
			found = append(found, violation{key: key, problem: problem})
			continue
		}
		annotatePuts(ops)
		switch porcupine.CheckOperationsTimeout(keyModel, ops, checkTimeout) {
		case porcupine.Illegal:
			_, info := porcupine.CheckOperationsVerbose(keyModel, ops, checkTimeout)
			found = append(found, violation{key, "is not linearizable", &info})
		case porcupine.Unknown:
			return append(found, violation{key: key, problem: "has a history too tangled to check"})
		}
	}
	return found
}

// resolveUncertain gives each uncertain write an end time. If a get returned its version, the
// write took effect with that generation before the get ended. Any other is unobserved, and
// ends as it begins, which only tells the model that it may apply from then on. A problem is
// returned if one version was seen with two generations.
func resolveUncertain(ops []porcupine.Operation) (_ []porcupine.Operation, problem string) {
	type sighting struct {
		generation michord.Generation
		first      int64
	}
	seen := map[value]sighting{}
	for _, op := range ops {
		c := op.Input.(call)
		switch s, again := seen[c.value]; {
		case c.generation == 0:
		case again && s.generation != c.generation:
			return nil, fmt.Sprintf("had one version at generations %d and %d", s.generation, c.generation)
		case !again || op.Return < s.first:
			seen[c.value] = sighting{c.generation, op.Return}
		}
	}
	ops = slices.Clone(ops)
	for i, op := range ops {
		if c := op.Input.(call); c.kind == michord.ErrUncertain {
			var s sighting
			if c.verb == put {
				s = seen[c.value]
			}
			c.generation = s.generation
			ops[i].Input, ops[i].Return = c, max(op.Call, s.first)
		}
	}
	return ops, ""
}

// annotatePuts sets previousGeneration and readCount on each put whose generation is known.
func annotatePuts(ops []porcupine.Operation) {
	generations, gets := []michord.Generation{0}, map[value]int{}
	for _, op := range ops {
		switch c := op.Input.(call); {
		case c.verb == get:
			gets[c.value]++
		case c.generation != 0:
			generations = append(generations, c.generation)
		}
	}
	slices.Sort(generations)
	for i, op := range ops {
		if c := op.Input.(call); c.verb == put && c.generation != 0 {
			at, _ := slices.BinarySearch(generations, c.generation)
			c.previousGeneration, c.readCount = generations[at-1], gets[c.value]
			ops[i].Input = c
		}
	}
}
