package rangeindex

import (
	"errors"
	"maps"
	"slices"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/tasks"
)

// purpose is what a walk is for, which settles what it does with a node in transition.
type purpose uint8

const (
	// reading sees through transitions, and writes nothing.
	reading purpose = iota
	// writing finishes the transitions that close a leaf.
	writing
	// repairing also finishes merges, and passes over no missing node.
	repairing
)

// walk finds the leaves over some subtrees, in order, in rounds of parallel gets.
//
// The subtrees, its cells, never overlap, and each is answered by one leaf that
// was open at some moment of the walk. So no item is missed or met twice, however
// the trie changes meanwhile. All else is only a guess at where that leaf is.
type walk struct {
	*op
	purpose
	scan
	// unstrip gives the cells that stand for a stripped root. If nil, that is visited.
	unstrip func(*part) []cell

	// stack has the cells that are still to be visited, the next on top.
	stack []cell
	// markers are the splitting nodes that a reader has met.
	markers map[address]node
	// failures are not asked for again.
	failures map[address]error
}

type address struct {
	*trie
	label label
}

type answer struct {
	node
	err error
}

// run passes each the leaves that answer for cells, which are in ascending order.
func (w *walk) run(cells []cell, each func(visit) error) error {
	w.markers, w.failures = map[address]node{}, map[address]error{}
	w.push(cells)
	width := window
	if w.brief || w.sequential {
		width = 1
	}
	for len(w.stack) > 0 {
		if err := w.round(width); err != nil {
			return err
		}
		if w.ready() && !w.sequential {
			width = min(2*width, window)
		}
		for w.ready() {
			if err := each(w.answer()); err != nil {
				return err
			}
		}
	}
	return nil
}

// push takes cells in ascending order, and puts on top the one that comes first.
func (w *walk) push(cells []cell) {
	if !w.reverse {
		slices.Reverse(cells)
	}
	w.stack = append(w.stack, cells...)
}

func (w *walk) pop() cell {
	c := *w.next()
	*w.next(), w.stack = cell{}, w.stack[:len(w.stack)-1]
	return c
}

// next is nil at the end.
func (w *walk) next() *cell {
	if len(w.stack) == 0 {
		return nil
	}
	return &w.stack[len(w.stack)-1]
}

// ready reports whether the next cell can be visited.
func (w *walk) ready() bool {
	c := w.next()
	return c != nil && c.leaf != nil && (c.leaf.state == leaf || w.unstrip == nil)
}

// answer pops the next cell, and those after it that its leaf also answers for.
func (w *walk) answer() visit {
	first := w.pop()
	v := visit{first.part, *first.leaf, span{first.label, first.label}}
	for w.next() != nil && w.next().part == v.part && w.next().label.under(v.node.label) {
		v.span.hi = w.pop().label
	}
	if w.reverse {
		v.span.lo, v.span.hi = v.span.hi, v.span.lo
	}
	meets := func(c *cell, at address) bool { return c != nil && c.trie == at.trie && order(c.label, at.label) == 0 }
	maps.DeleteFunc(w.markers, func(at address, _ node) bool { return meets(&first, at) && !meets(w.next(), at) })
	return v
}

// round takes one step for each of the next width cells.
func (w *walk) round(width int) error {
	active := w.advance(width)
	answers := w.ask(active)
	for i := range active {
		if c := &active[i]; c.leaf == nil {
			if err := w.learn(c, answers); err != nil {
				return err
			}
		}
	}
	return nil
}

// advance replaces cells by their children until the next width have each a leaf
// or something to ask, and returns those.
func (w *walk) advance(width int) []cell {
	var active []cell
	before := len(w.stack)
	for len(w.stack) > 0 && len(active) < width {
		switch c := w.pop(); {
		case c.leaf != nil && c.leaf.state == stripped && w.unstrip != nil:
			w.push(w.unstrip(c.part))
		case c.leaf == nil && !w.aim(&c):
			w.push(c.divide())
		default:
			active = append(active, c)
		}
	}
	slices.Reverse(active)
	w.stack = append(w.stack, active...)
	// Leaves that are pushed too far down are let go, which bounds those held.
	const held = 3 * window
	for i := max(before-held, 0); i < len(w.stack)-held; i++ {
		if c := &w.stack[i]; c.leaf != nil && c.leaf.state == leaf {
			c.restart()
		}
	}
	return w.stack[len(w.stack)-len(active):]
}

// ask gets what the cells aim at, each node once.
func (w *walk) ask(cells []cell) map[address]answer {
	answers := map[address]answer{}
	var wanted []address
	for i := range cells {
		for _, at := range cells[i].aims() {
			if _, asked := answers[at]; !asked {
				if answers[at] = (answer{err: w.failures[at]}); w.failures[at] == nil {
					wanted = append(wanted, at)
				}
			}
		}
	}
	got := tasks.Map(wanted, window, func(at address) answer {
		n, err := at.probe(w.op, at.label, w.purpose)
		return answer{n, err}
	})
	for i, a := range got {
		if a.err == nil && a.state == splitting {
			w.markers[wanted[i]] = a.node
		}
	}
	for i, a := range got {
		if errors.Is(a.err, michord.ErrUnavailable) {
			w.failures[wanted[i]] = a.err
		} else if a.err == nil {
			a.node = w.seeThrough(wanted[i].trie, a.node)
			w.note(wanted[i].trie, a.node)
		}
		answers[wanted[i]] = a
	}
	return answers
}

// seeThrough shows a reader each split that it knows of as finished.
func (w *walk) seeThrough(t *trie, n node) node {
	for at, marker := range w.markers {
		if at.trie == t && n.unused() && n.era <= marker.era && n.label.under(at.label) {
			if planned, depth := marker.shape.descend(n.label, at.label.n); depth == n.label.n {
				return marker.offspring(n.label, planned, marker.entries)
			}
		}
	}
	return n
}

func (w *walk) note(t *trie, n node) {
	switch {
	case n.unused():
		t.hints.noteUnused(n.label)
	case n.state == leaf:
		if t.hints.noteLeaf(n.label); w.sequential && !t.sparse {
			t.hints.noteThreads(n)
		}
	case n.state != stripped:
		// A thread that leads to a leaf that has split goes on by that one's hint.
		depth, guess := t.hints.along(n.label)
		if threaded := w.sequential && guess == leaf && depth == n.label.n; !threaded && !w.hinted() {
			n.shape = nil
		}
		t.hints.noteInterior(n.label, n.shape, t.kept(n))
	}
}

func (w *walk) hinted() bool { return !w.options.NoHints && w.purpose != repairing }
