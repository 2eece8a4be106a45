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

// checkTimeout is real time. A history that takes longer counts as a failure.
const checkTimeout = time.Minute

// history records calls. It is safe for concurrent use.
type history struct {
	// Many things happen at one instant of virtual time, so a counter orders them.
	clock atomic.Int64

	mu    sync.Mutex
	byKey map[string][]porcupine.Operation
}

func (h *history) begin() int64 { return h.clock.Add(1) }

// end leaves out a call that certainly did nothing, so that any trace of it is a
// violation. One that is uncertain may take effect at any later time, or never.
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

// violation is a key whose history no single register could have had.
type violation struct {
	key, problem string
	info         *porcupine.LinearizationInfo
}

// check runs in real time, once the calls have ended.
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

// resolveUncertain gives an end to each uncertain write. One that a reader saw
// took effect, with that generation, before the read ended. Any other is a
// phantom, which the model is only told of.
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

// annotatePuts tells each put of a known generation what the others say of it.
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
