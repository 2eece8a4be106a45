package churn

import (
	"cmp"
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
	// announced has the logical time at which a watcher first heard of each version.
	announced map[version]int64
}

type version struct {
	key        string
	generation michord.Generation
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

// announce records that a watcher has just heard of a put.
func (h *history) announce(key string, generation michord.Generation) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.announced == nil {
		h.announced = map[version]int64{}
	}
	if v := (version{key, generation}); h.announced[v] == 0 {
		h.announced[v] = h.clock.Add(1)
	}
}

// withEvents returns a key's calls, and a get for each of their versions that was announced. That
// get ends with the event, so every call that starts later must see the version or a later one.
func (h *history) withEvents(key string) []porcupine.Operation {
	ops, added := slices.Clip(h.byKey[key]), map[value]bool{}
	for _, op := range h.byKey[key] {
		c := op.Input.(call)
		if at := h.announced[version{key, c.generation}]; at != 0 && !added[c.value] {
			added[c.value] = true
			ops = append(ops, porcupine.Operation{Input: call{verb: get, value: c.value, generation: c.generation}, Return: at})
		}
	}
	return ops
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
		ops, problem := resolveUncertain(h.withEvents(key))
		if problem != "" {
			found = append(found, violation{key: key, problem: problem})
			continue
		}
		ops = withExpiries(withoutImpliedGets(ops))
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

// withExpiries adds an unobserved delete of each version that has a time to live. Clocks may be
// wrong by years, so such a version may expire at any time or never. But it must stay expired.
func withExpiries(ops []porcupine.Operation) []porcupine.Operation {
	for _, op := range ops {
		if c := op.Input.(call); c.ttl != 0 {
			expiry := call{verb: remove, conditional: true, expected: c.value, kind: michord.ErrUncertain}
			if c.isUnobserved() {
				expiry.expected = unobservedValue
			}
			ops = append(ops, porcupine.Operation{Input: expiry, Call: op.Call, Return: op.Call})
		}
	}
	return ops
}

// withoutImpliedGets leaves out the gets that fit into any order which explains the others. An
// outage makes many gets of a popular key overlap, and the search would try each subset of them.
//
// A version is current for one unbroken stretch. If that meets the get of it that ends first, and
// the one that starts last, then it meets them all. A key may be absent many times, so a get that
// finds nothing is implied only by another that lies within it.
func withoutImpliedGets(ops []porcupine.Operation) []porcupine.Operation {
	slices.SortStableFunc(ops, func(a, b porcupine.Operation) int { return cmp.Compare(b.Call, a.Call) })
	keep := make([]bool, len(ops))
	// endsFirst has the index of the get of each value that ends first, among those met so far.
	endsFirst := map[value]int{}
	for i, op := range ops {
		c := op.Input.(call)
		switch first, met := endsFirst[c.value]; {
		case c.verb != get:
			keep[i] = true
		case !met || op.Return < ops[first].Return:
			endsFirst[c.value], keep[i] = i, !met || c.value == 0
		}
	}
	for _, i := range endsFirst {
		keep[i] = true
	}
	var kept []porcupine.Operation
	for i, op := range slices.Backward(ops) {
		if keep[i] {
			kept = append(kept, op)
		}
	}
	return kept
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
