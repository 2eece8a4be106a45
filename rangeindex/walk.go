package rangeindex

import (
	"errors"
	"slices"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/crew"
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

	cells []cell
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
	w.cells, w.markers, w.failures = w.directed(cells), map[address]node{}, map[address]error{}
	width := window
	if w.brief || w.sequential {
		width = 1
	}
	for len(w.cells) > 0 {
		if err := w.round(width); err != nil {
			return err
		}
		if w.ready() && !w.sequential {
			width = min(2*width, window)
		}
		for w.ready() {
			if err := each(w.pop()); err != nil {
				return err
			}
		}
	}
	return nil
}

// ready reports whether the first cell can be visited.
func (w *walk) ready() bool {
	return len(w.cells) > 0 && w.cells[0].leaf != nil && (w.cells[0].leaf.state == leaf || w.unstrip == nil)
}

func (w *walk) directed(cells []cell) []cell {
	if w.reverse {
		slices.Reverse(cells)
	}
	return cells
}

// pop takes the first cell, and the next ones that its leaf also answers for.
func (w *walk) pop() visit {
	head, count := w.cells[0], 1
	for count < len(w.cells) && w.cells[count].part == head.part && w.cells[count].label.under(head.leaf.label) {
		count++
	}
	v := visit{head.part, *head.leaf, span{head.label, w.cells[count-1].label}}
	if w.reverse {
		v.span.lo, v.span.hi = v.span.hi, v.span.lo
	}
	clear(w.cells[:count])
	w.cells = w.cells[count:]
	for at := range w.markers {
		if len(w.cells) == 0 || at.trie == head.trie && order(head.label, at.label) == 0 && (w.cells[0].trie != at.trie || order(w.cells[0].label, at.label) != 0) {
			delete(w.markers, at)
		}
	}
	return v
}

// round takes one step for each of the first width cells.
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

// advance replaces cells by their children until the first width have each a leaf
// or something to ask, and returns those.
func (w *walk) advance(width int) []cell {
	var active []cell
	rest := w.cells
	slices.Reverse(rest) // into a stack
	for len(rest) > 0 && len(active) < width {
		c := rest[len(rest)-1]
		rest = rest[:len(rest)-1]
		var instead []cell
		switch {
		case c.leaf != nil && c.leaf.state == stripped && w.unstrip != nil:
			instead = w.unstrip(c.part)
		case c.leaf == nil && !w.aim(&c):
			instead = c.divide()
		default:
			active = append(active, c)
		}
		instead = w.directed(instead)
		slices.Reverse(instead)
		rest = append(rest, instead...)
	}
	slices.Reverse(rest)
	for i := 2 * window; i < len(rest); i++ { // which bounds the leaves held
		if rest[i].leaf != nil {
			rest[i].restart()
		}
	}
	w.cells = append(active, rest...)
	return w.cells[:len(active)]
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
	got := crew.Map(wanted, window, func(at address) answer {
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
		t.hints.noteInterior(n.label, n.shape)
	}
}

func (w *walk) hinted() bool { return !w.options.NoHints && w.purpose != repairing }
