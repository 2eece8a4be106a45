package churn

import (
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/anishathalye/porcupine"

	"github.com/michord/michord"
)

// value identifies one version of a key. Each put writes a different one, and zero means that
// the key is absent.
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
	value value // the version that was put, or that a get returned
	// A conditional write requires the key to have the version expected or, if that is zero, to be
	// absent.
	conditional bool
	expected    value
	// ttl is a put's time to live, or zero.
	ttl time.Duration

	// kind is the kind of the call's error, and is empty on success.
	kind       michord.Kind
	generation michord.Generation
	created    bool

	// These two are set by annotatePuts, and let the model prune its search. They are the next
	// lower generation in the key's history, and the number of gets that returned this put's
	// version.
	previousGeneration michord.Generation
	readCount          int
}

func (c call) String() string {
	text := [...]string{"get", "put", "delete"}[c.verb]
	if c.value != 0 {
		text += fmt.Sprint(" v", c.value)
	}
	if c.conditional {
		text += fmt.Sprint(" if v", c.expected)
	}
	if c.ttl != 0 {
		text += fmt.Sprint(" for ", c.ttl.Round(time.Millisecond))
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
	// maxGeneration is the highest generation that the key is known to have had.
	maxGeneration michord.Generation
}

// step reports whether a call could have had its outcome on this register, and returns the
// register after it.
func (r register) step(c call) (bool, register) {
	met := !c.conditional || c.expected == r.value
	switch {
	case c.verb == get:
		return c.value == r.value, r
	case !met:
		return c.kind == michord.ErrCondition || c.isUnobserved(), r
	case c.verb == remove && r.value == 0:
		return c.kind == michord.ErrNotFound || c.isUnobserved(), r
	case c.kind != "" && c.kind != michord.ErrUncertain:
		return false, r
	case c.verb == remove:
		return true, register{maxGeneration: r.maxGeneration}
	}
	rises := c.generation == 0 || c.generation > r.maxGeneration
	return rises && (c.kind != "" || c.created == (r.value == 0)), register{c.value, max(r.maxGeneration, c.generation)}
}

// isUnobserved reports whether c is an uncertain write whose version no get returned. Such a
// write may take effect at any later time, or never.
//
// Trying each one at each position would take exponential time. So the model keeps them in
// reserve, and applies one only before a call that has no other explanation. That still finds
// every valid order, since a write that is applied later does all that it would have done
// sooner.
func (c call) isUnobserved() bool { return c.kind == michord.ErrUncertain && c.generation == 0 }

// unobservedValue stands for the version of every unobserved put, which makes them
// interchangeable.
const unobservedValue value = math.MaxUint64

// state is the model of one key: its register, and the unobserved writes that are still in
// reserve.
type state struct {
	register
	// pendingReads counts the gets of the current version that are still to come.
	pendingReads int
	unobserved   []call
}

func (s state) equal(t state) bool {
	return s.register == t.register && s.pendingReads == t.pendingReads && slices.Equal(s.unobserved, t.unobserved)
}

// step returns the states that may follow a call.
func (s state) step(c call) []state {
	if !c.isUnobserved() {
		// No call needs more than two unobserved writes to explain it: a delete, and then a put
		// if absent.
		return s.explain(c, 2)
	}
	if c.verb == put {
		c.value, c.ttl = unobservedValue, 0
	}
	return []state{{s.register, s.pendingReads, append(slices.Clip(s.unobserved), c)}}
}

// explain returns the states that may follow a call, applying up to most unobserved writes
// before it.
//
// A version never returns once it is replaced. So an order is bound to fail if it replaces a
// version before all its gets, or skips a generation. Rejecting it at once saves a search of
// every order of the calls in between.
func (s state) explain(c call, most int) (next []state) {
	switch ok, r := s.register.step(c); {
	case ok && c.verb == get && c.value != 0:
		return []state{{r, s.pendingReads - 1, s.unobserved}}
	case ok && r == s.register:
		return []state{s}
	case s.pendingReads > 0 || c.verb == put && c.generation != 0 && c.previousGeneration != s.maxGeneration:
		return nil
	case ok:
		return []state{{r, c.readCount, s.unobserved}}
	}
	for i, p := range s.unobserved {
		if _, r := s.register.step(p); most > 0 && r != s.register && slices.Index(s.unobserved, p) == i {
			next = append(next, state{r, 0, slices.Delete(slices.Clone(s.unobserved), i, i+1)}.explain(c, most-1)...)
		}
	}
	return next
}

// keyModel is the specification that porcupine checks each key's history against.
var keyModel = (&porcupine.NondeterministicModel{
	Init: func() []any { return []any{state{}} },
	Step: func(before, input, _ any) (after []any) {
		for _, s := range before.(state).step(input.(call)) {
			after = append(after, s)
		}
		return after
	},
	Equal: func(a, b any) bool { return a.(state).equal(b.(state)) },

	DescribeOperation: func(input, _ any) string { return input.(call).String() },
	DescribeState:     func(s any) string { return fmt.Sprint("v", s.(state).value) },
}).ToModel()
