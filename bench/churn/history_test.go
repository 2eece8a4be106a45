package churn

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/anishathalye/porcupine"

	"github.com/michord/michord"
)

func wrote(v value, g michord.Generation, created bool) call {
	return call{verb: put, value: v, generation: g, created: created}
}

func got(v value, g michord.Generation) call { return call{verb: get, value: v, generation: g} }

func (c call) ifValue(expected value) call { c.conditional, c.expected = true, expected; return c }

func (c call) expiring() call { c.ttl = time.Second; return c }

func (c call) failing(kind michord.Kind) call {
	c.kind, c.generation, c.created = kind, 0, false
	return c
}

func TestHistoriesOfCallsInTurn(t *testing.T) {
	first, deleted := wrote(1, 1, true), call{verb: remove}
	absent := call{verb: get, kind: michord.ErrNotFound}
	maybe := wrote(2, 0, false).failing(michord.ErrUncertain)
	for name, c := range map[string]struct {
		calls []call
		legal bool
	}{
		"a life":                            {[]call{absent, first, got(1, 1), wrote(2, 5, false).ifValue(1), deleted, absent, wrote(3, 6, true).ifValue(0)}, true},
		"a stale read":                      {[]call{first, wrote(2, 2, false), got(1, 1)}, false},
		"a lost write":                      {[]call{first, absent}, false},
		"a deleted key returns":             {[]call{first, deleted, got(1, 1)}, false},
		"two swaps win":                     {[]call{first, wrote(2, 2, false).ifValue(1), wrote(3, 3, false).ifValue(1)}, false},
		"two creations win":                 {[]call{first.ifValue(0), wrote(2, 2, true).ifValue(0)}, false},
		"a swap fails for no reason":        {[]call{first, maybe.ifValue(1).failing(michord.ErrCondition)}, false},
		"a generation falls":                {[]call{wrote(1, 7, true), deleted, wrote(2, 7, true)}, false},
		"a version changes its generation":  {[]call{first, got(1, 2)}, false},
		"a refused write is read":           {[]call{first, maybe.failing(michord.ErrUnavailable), got(2, 2)}, false},
		"an uncertain write is never done":  {[]call{first, maybe, got(1, 1)}, true},
		"an uncertain write is done late":   {[]call{first, maybe, wrote(3, 3, false), got(2, 4)}, true},
		"an uncertain write is done twice":  {[]call{first, maybe, got(2, 2), wrote(3, 3, false), got(2, 2)}, false},
		"an uncertain write is read early":  {[]call{first, got(2, 2), maybe}, false},
		"an unseen write spoils a swap":     {[]call{first, maybe, wrote(3, 0, false).ifValue(1).failing(michord.ErrCondition)}, true},
		"a version expires":                 {[]call{first.expiring(), got(1, 1), absent, wrote(2, 2, true)}, true},
		"an expired version returns":        {[]call{first.expiring(), absent, got(1, 1)}, false},
		"the next version expires instead":  {[]call{first.expiring(), wrote(2, 2, false), absent}, false},
		"an unseen version expires":         {[]call{first, maybe.expiring(), absent}, true},
		"an uncertain delete is done twice": {[]call{first, deleted.failing(michord.ErrUncertain), absent, wrote(2, 2, true), absent}, false},
	} {
		var h history
		for _, call := range c.calls {
			h.end("k", h.begin(), call)
		}
		if found := h.check(t.Context()); (len(found) == 0) != c.legal {
			t.Errorf("%s: found %+v, want legal %v", name, found, c.legal)
		}
	}
}

// randomHistory returns the history of a correct register, in which calls overlap and many
// writes are uncertain. One outcome in every lies is then falsified.
func randomHistory(rng *rand.Rand, length, lies int) (ops []porcupine.Operation) {
	var now call // the register's version
	var known []call
	for i := range length {
		c, at := call{verb: verb(rng.IntN(3))}, int64(10*i+100)
		if c.verb != get && rng.IntN(2) == 0 && len(known) > 0 {
			c = c.ifValue(known[len(known)-1-rng.IntN(min(2, len(known)))].value)
			c.conditional = c.verb == put || c.expected != 0
		}
		if c.verb == put {
			c.value = value(i + 1)
		}
		believed := now
		if rng.IntN(lies) == 0 && len(known) > 0 {
			believed = known[rng.IntN(len(known))]
		}
		uncertain := c.verb != get && rng.IntN(2) == 0
		switch {
		case uncertain && rng.IntN(3) == 0:
		case c.conditional && c.expected != believed.value:
			c.kind = michord.ErrCondition
		case c.verb == put:
			c.generation, c.created = michord.Generation(i+1), believed.value == 0
			now = c
		case believed.value == 0:
			c.kind = michord.ErrNotFound
		case c.verb == get:
			c = got(believed.value, believed.generation)
		default:
			now = call{}
		}
		op := porcupine.Operation{Input: c, Call: at - rng.Int64N(15), Return: at + rng.Int64N(15)}
		if uncertain {
			op.Input, op.Call, op.Return = c.failing(michord.ErrUncertain), at-rng.Int64N(60), math.MaxInt64
		} else if c.kind != michord.ErrCondition {
			known = append(known, c)
		}
		ops = append(ops, op)
	}
	return ops
}

// linearizableByBruteForce has porcupine try each uncertain write at every position.
func linearizableByBruteForce(ops []porcupine.Operation) bool {
	ops = slices.Clone(ops)
	for i, op := range ops {
		c := op.Input.(call)
		for _, other := range ops {
			if o := other.Input.(call); c.verb == put && c.kind == michord.ErrUncertain && o.verb == get && o.value == c.value {
				c.generation = o.generation
			}
		}
		ops[i].Input = c
	}
	return porcupine.CheckOperations(porcupine.Model{
		Init: func() any { return register{} },
		Step: func(r, c, _ any) (bool, any) { return r.(register).step(c.(call)) },
	}, ops)
}

func TestCheckAgreesWithThePlainSearch(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 1))
	verdicts := map[bool]int{}
	for range 5000 {
		ops := randomHistory(rng, 18, 3)
		h := history{byKey: map[string][]porcupine.Operation{"k": ops}}
		want := linearizableByBruteForce(ops)
		if found := h.check(t.Context()); (len(found) == 0) != want {
			t.Fatalf("found %+v, want legal %v, in %v", found, want, ops)
		}
		verdicts[want]++
	}
	if min(verdicts[true], verdicts[false]) < 500 {
		t.Errorf("the histories are too much alike: %v", verdicts)
	}
}

// The plain search would take 2^50 steps to refute this.
func TestManyUncertainWritesDoNotTangleAHistory(t *testing.T) {
	var h history
	h.end("k", h.begin(), wrote(1, 1, true))
	for v := range value(50) {
		h.end("k", h.begin(), wrote(100+v, 0, false).failing(michord.ErrUncertain))
		h.end("k", h.begin(), wrote(2+v, michord.Generation(2+v), false))
	}
	h.end("k", h.begin(), got(1, 1))
	if found := h.check(t.Context()); len(found) != 1 || found[0].problem != "is not linearizable" {
		t.Errorf("found %+v", found)
	}
}

// Calls that a stalled arc holds up all overlap, and end in any order.
func TestManyOverlappingCallsDoNotTangleAHistory(t *testing.T) {
	var h history
	var calls []call
	for v := value(1); v <= 20; v++ {
		calls = append(calls, wrote(v, michord.Generation(v), v == 1), got(v, michord.Generation(v)), got(v, michord.Generation(v)))
	}
	rand.New(rand.NewPCG(1, 1)).Shuffle(len(calls), func(i, j int) { calls[i], calls[j] = calls[j], calls[i] })
	var began []int64
	for range calls {
		began = append(began, h.begin())
	}
	for i, c := range calls {
		h.end("k", began[i], c)
	}
	if found := h.check(t.Context()); len(found) != 0 {
		t.Errorf("found %+v", found)
	}
}

// The put seems to come first, and the search must not try each subset of its gets to refute that.
func TestManyGetsOfOneVersionDoNotTangleAHistory(t *testing.T) {
	var h history
	calls := append([]call{wrote(1, 1, true)}, slices.Repeat([]call{got(1, 1)}, 60)...)
	calls = append(calls, call{verb: get, kind: michord.ErrNotFound})
	var began []int64
	for range calls {
		began = append(began, h.begin())
	}
	for i, c := range calls {
		h.end("k", began[i], c)
	}
	if found := h.check(t.Context()); len(found) != 0 {
		t.Errorf("found %+v", found)
	}
}
