package churn

import (
	"fmt"
	"math"
	"slices"

	"github.com/anishathalye/porcupine"

	"github.com/michord/michord"
)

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

	// For a put whose generation is known, the history gives the one before it, and
	// how many gets returned it.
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

// step says whether a call could have had its outcome on this register.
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

// A phantom is an uncertain write whose version nobody saw. It may take effect at
// any later time, or never. To try each at each place takes exponential time, so
// the model keeps them in hand, and spends one only on a call that has no other
// explanation. That finds every explanation, since one that is spent later does
// all that it would have done sooner.
func (c call) isUnobserved() bool { return c.kind == michord.ErrUncertain && c.generation == 0 }

// unobservedValue is the value of every phantom put.
const unobservedValue value = math.MaxUint64

// state is a register, with the phantoms that have not taken effect.
type state struct {
	register
	// pendingReads counts the gets of its version that are still to come.
	pendingReads int
	unobserved   []call
}

func (s state) equal(t state) bool {
	return s.register == t.register && s.pendingReads == t.pendingReads && slices.Equal(s.unobserved, t.unobserved)
}

// step returns the states that may follow a call.
func (s state) step(c call) []state {
	if !c.isUnobserved() {
		// The longest useful chain is a delete, and then a put if absent.
		return s.explain(c, 2)
	}
	if c.verb == put {
		c.value = unobservedValue
	}
	return []state{{s.register, s.pendingReads, append(slices.Clip(s.unobserved), c)}}
}

// explain spends up to most phantoms before the call. No version ever returns, so
// an order that replaces one before all its gets, or skips a generation, is bound
// to fail. Refusing it at once spares a search of every order of the calls between.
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
