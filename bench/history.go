package bench

import (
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

// checkPatience is real time. A history that takes longer counts as a failure.
const checkPatience = time.Minute

// value names one version of a key. Each put writes its own, and none is zero.
type value uint64

type verb uint8

const (
	get verb = iota
	put
	remove
)

// call is one operation on a key, with its outcome.
type call struct {
	verb  verb
	value value // put, or got
	// A conditional write requires the key to have expected, or if that is zero
	// to be absent.
	conditional bool
	expected    value

	// kind is empty on success.
	kind       michord.Kind
	generation michord.Generation
	created    bool
}

func (c call) String() string {
	text := [...]string{"get", "put", "delete"}[c.verb]
	if c.value != 0 {
		text += fmt.Sprint(" v", c.value)
	}
	if c.conditional {
		text += fmt.Sprint(" if v", c.expected)
	}
	if c.generation != 0 {
		text += fmt.Sprint(" at ", c.generation)
	}
	if c.kind != "" {
		text += ": " + string(c.kind)
	}
	return text
}

// register is the model of one key.
type register struct {
	value value
	// floor is the highest generation that the key is known to have had.
	floor michord.Generation
}

// step says whether a call could have had its outcome on this register.
func (r register) step(c call) (bool, register) {
	met := !c.conditional || c.expected == r.value
	switch {
	case c.verb == get:
		return c.value == r.value, r
	case !met:
		return c.kind == michord.ErrCondition || c.kind == michord.ErrUncertain, r
	case c.verb == remove && r.value == 0:
		return c.kind == michord.ErrNotFound || c.kind == michord.ErrUncertain, r
	case c.kind != "" && c.kind != michord.ErrUncertain:
		return false, r
	case c.verb == remove:
		return true, register{floor: r.floor}
	}
	rises := c.generation == 0 || c.generation > r.floor
	return rises && (c.kind != "" || c.created == (r.value == 0)), register{c.value, max(r.floor, c.generation)}
}

var registerModel = porcupine.Model{
	Init: func() any { return register{} },
	Step: func(state, input, _ any) (bool, any) { return state.(register).step(input.(call)) },

	DescribeOperation: func(input, _ any) string { return input.(call).String() },
}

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
func (h *history) check() (found []violation) {
	for _, key := range slices.Sorted(maps.Keys(h.byKey)) {
		ops := h.byKey[key]
		if problem := unifyGenerations(ops); problem != "" {
			found = append(found, violation{key: key, problem: problem})
			continue
		}
		switch porcupine.CheckOperationsTimeout(registerModel, ops, checkPatience) {
		case porcupine.Illegal:
			_, info := porcupine.CheckOperationsVerbose(registerModel, ops, checkPatience)
			found = append(found, violation{key, "is not linearizable", &info})
		case porcupine.Unknown:
			found = append(found, violation{key: key, problem: "has a history too tangled to check"})
		}
	}
	return found
}

// unifyGenerations gives each uncertain put the generation that its readers saw.
func unifyGenerations(ops []porcupine.Operation) (problem string) {
	seen := map[value]michord.Generation{}
	for _, op := range ops {
		if c := op.Input.(call); c.generation != 0 {
			if other := seen[c.value]; other != 0 && other != c.generation {
				return fmt.Sprintf("had one version at generations %d and %d", other, c.generation)
			}
			seen[c.value] = c.generation
		}
	}
	for i, op := range ops {
		if c := op.Input.(call); c.verb == put && c.kind == michord.ErrUncertain {
			c.generation = seen[c.value]
			ops[i].Input = c
		}
	}
	return ""
}
