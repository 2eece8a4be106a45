package rangeindex

import (
	"errors"
	"maps"
	"slices"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/tasks"
)

// purpose is what a walk is for. It decides how the walk treats a node that is splitting or
// merging.
type purpose uint8

const (
	// reading sees through splits and merges, and writes nothing.
	reading purpose = iota
	// writing finishes any split or merge that has closed a leaf which it needs.
	writing
	// repairing also finishes merges that have closed no leaf yet, and never skips a missing node.
	repairing
)

// walk finds the leaves that cover some subtrees, in order, in rounds of parallel gets. It belongs
// to one goroutine.
//
// The subtrees that remain are its cells. Cells never overlap, since a cell is only ever replaced
// by its own parts. Each is answered by one leaf, whose items were current at some moment of the
// walk, and only the items inside the cell are taken from that leaf. So no item is missed or seen
// twice, however the trie splits and merges meanwhile. Everything else in a walk is only a guess
// at where that leaf is.
type walk struct {
	*op
	purpose
	scan
	// expandStripped returns the cells to read in place of a stripped root. If it is nil, the
	// stripped root itself is visited.
	expandStripped func(*trieTask) []cell

	// stack has the cells that are still to be visited, the next on top.
	stack []cell
	// markers holds the splitting nodes that a reader has seen, until it has passed their
	// subtrees.
	markers map[nodeAddr]node
	// failures holds the nodes that were unavailable, which the walk does not request again.
	failures map[nodeAddr]error
}

// nodeAddr identifies a node among the tries of an index.
type nodeAddr struct {
	*trie
	label label
}

type probeResult struct {
	node
	err error
}

// run calls each with the leaves that cover cells, which must be in ascending order.
func (w *walk) run(cells []cell, each func(visit) error) error {
	w.markers, w.failures = map[nodeAddr]node{}, map[nodeAddr]error{}
	w.push(cells)
	width := maxInFlight
	if w.mayStopEarly || w.sequential {
		width = 1
	}
	for len(w.stack) > 0 {
		if err := w.round(width); err != nil {
			return err
		}
		if w.ready() && !w.sequential {
			width = min(2*width, maxInFlight)
		}
		for w.ready() {
			if err := each(w.popVisit()); err != nil {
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

// next returns the cell on top of the stack, or nil if there is none.
func (w *walk) next() *cell {
	if len(w.stack) == 0 {
		return nil
	}
	return &w.stack[len(w.stack)-1]
}

// ready reports whether the next cell can be visited.
func (w *walk) ready() bool {
	c := w.next()
	return c != nil && c.leaf != nil && (c.leaf.state == leaf || w.expandStripped == nil)
}

// popVisit pops the next cell, and any cells after it that the same leaf covers.
func (w *walk) popVisit() visit {
	first := w.pop()
	v := visit{first.trieTask, *first.leaf, span{first.label, first.label}}
	for w.next() != nil && w.next().trieTask == v.trieTask && w.next().label.under(v.node.label) {
		v.span.hi = w.pop().label
	}
	if w.reverse {
		v.span.lo, v.span.hi = v.span.hi, v.span.lo
	}
	meets := func(c *cell, at nodeAddr) bool {
		return c != nil && c.trie == at.trie && compareSubtrees(c.label, at.label) == 0
	}
	maps.DeleteFunc(w.markers, func(at nodeAddr, _ node) bool { return meets(&first, at) && !meets(w.next(), at) })
	return v
}

// round takes one step for each of the next width cells.
func (w *walk) round(width int) error {
	active := w.advance(width)
	answers := w.probeAll(active)
	for i := range active {
		if c := &active[i]; c.leaf == nil {
			if err := w.narrow(c, answers); err != nil {
				return err
			}
		}
	}
	return nil
}

// advance divides cells until each of the next width has either a leaf or nodes to probe, and
// returns those cells.
func (w *walk) advance(width int) []cell {
	var active []cell
	before := len(w.stack)
	for len(w.stack) > 0 && len(active) < width {
		switch c := w.pop(); {
		case c.leaf != nil && c.leaf.state == stripped && w.expandStripped != nil:
			w.push(w.expandStripped(c.trieTask))
		case c.leaf == nil && !w.chooseProbes(&c):
			w.push(c.divide())
		default:
			active = append(active, c)
		}
	}
	slices.Reverse(active)
	w.stack = append(w.stack, active...)
	// To bound memory, drop the leaves of cells that are now far down the stack. They are fetched
	// again in their turn.
	const held = 3 * maxInFlight
	for i := max(before-held, 0); i < len(w.stack)-held; i++ {
		if c := &w.stack[i]; c.leaf != nil && c.leaf.state == leaf {
			c.restart()
		}
	}
	return w.stack[len(w.stack)-len(active):]
}

// probeAll probes the targets of the cells in parallel, each node once, and updates the hints.
func (w *walk) probeAll(cells []cell) map[nodeAddr]probeResult {
	answers := map[nodeAddr]probeResult{}
	var wanted []nodeAddr
	for i := range cells {
		for _, at := range cells[i].targets() {
			if _, asked := answers[at]; !asked {
				answers[at] = probeResult{err: w.failures[at]}
				if w.failures[at] == nil {
					wanted = append(wanted, at)
				}
			}
		}
	}
	got := tasks.Map(wanted, maxInFlight, func(at nodeAddr) probeResult {
		n, err := at.probe(w.op, at.label, w.purpose)
		return probeResult{n, err}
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
			a.node = w.resolveSplit(wanted[i].trie, a.node)
			w.updateHints(wanted[i].trie, a.node)
		}
		answers[wanted[i]] = a
	}
	return answers
}

// resolveSplit lets a reader see a split as finished. If n is a node that a known marker
// plans, and has not been created yet, it returns that node as built from the marker's items.
// Those are current, because nothing can be written there until the node exists.
func (w *walk) resolveSplit(t *trie, n node) node {
	for at, marker := range w.markers {
		if at.trie == t && n.unused() && n.era <= marker.era && n.label.under(at.label) {
			if planned, depth := marker.shape.descend(n.label, at.label.n); depth == n.label.n {
				return marker.plannedNode(n.label, planned, marker.entries)
			}
		}
	}
	return n
}

func (w *walk) updateHints(t *trie, n node) {
	switch {
	case n.unused():
		t.hints.noteUnused(n.label)
	case n.state == leaf:
		t.hints.noteLeaf(n.label)
		if w.sequential && !t.sparse {
			t.hints.noteThreads(n)
		}
	case n.state != stripped:
		// If a thread led to a leaf that has since split, the walk follows that node's summary,
		// even where it would otherwise ignore hints.
		depth, guess := t.hints.lookup(n.label)
		if threaded := w.sequential && guess == leaf && depth == n.label.n; !threaded && !w.hinted() {
			n.shape = nil
		}
		t.hints.noteInterior(n.label, n.shape, t.trustedLevels(n))
	}
}

func (w *walk) hinted() bool { return !w.options.NoHints && w.purpose != repairing }
