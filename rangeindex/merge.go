package rangeindex

import (
	"cmp"
	"errors"
	"slices"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/tasks"
)

// A merge has four steps, of which any writer may take the last three:
//
//  1. The parent becomes a marker. Its generation is the merge's token.
//  2. Both leaves are frozen with that token.
//  3. The marker becomes a leaf with their items, in a later era than theirs; or,
//     if they no longer fit, an interior node again. This put decides the merge.
//  4. The frozen leaves become vacant, or open again.

// merge joins the leaf n with its sibling while they fit, for some levels. An
// index is right without it, so errors are let go.
func (t *trie) merge(o *op, n node, levels int) {
	start := n.label
	for ; levels > 0 && n.label != t.top; levels-- {
		sibling, err := t.probe(o, n.label.sibling(), writing)
		if err != nil || sibling.state != leaf || !o.spec.fits(joined(n, sibling)) {
			break
		}
		parent, err := t.probe(o, n.label.parent(), writing)
		if err == nil && parent.state == interior && parent.planned > 0 {
			// A marker can outlast the vacant nodes, and would then create them again.
			_, err = t.probe(o, parent.label.prefix(max(parent.label.n-parent.planned, t.top.n)), writing)
		}
		if err == nil && parent.state == interior {
			parent.state = merging
			if parent, err = t.put(o, parent); errors.Is(err, michord.ErrCondition) {
				parent, err = t.get(o, parent.label) // the sibling's writer may have begun it
			}
		}
		if err == nil && parent.state == merging {
			parent, err = t.finishMerge(o, parent)
		}
		if err != nil || parent.state != leaf {
			break
		}
		n = parent
	}
	if n.label != start {
		t.hints.noteLeaf(n.label)
		o.reshaped(t, n.label, &shape{leaf: true})
	}
}

// joined is the live entries of two siblings.
func joined(a, b node) []entry {
	if order(a.label, b.label) > 0 {
		a, b = b, a
	}
	entries, _ := edited(slices.Concat(a.entries, b.entries), nil, time.Now())
	return entries
}

// finishMerge returns what has become of the marker.
func (t *trie) finishMerge(o *op, marker node) (node, error) {
	children, whole, err := t.freeze(o, marker)
	if err != nil {
		return marker, err
	}
	parent := marker
	if parent.state = interior; whole {
		left, right := children[0], children[1]
		parent = node{
			label: marker.label, generation: marker.generation, state: leaf, era: max(left.era, right.era) + 1,
			entries: joined(left, right), threads: [2]int{left.threads[0], right.threads[1]},
		}
	}
	if parent, err = t.put(o, parent); errors.Is(err, michord.ErrCondition) {
		parent, err = t.get(o, marker.label)
	}
	if err != nil {
		return marker, err
	}
	return parent, cmp.Or(tasks.Map(children, len(children), func(child node) error {
		if child.state != frozen || child.merge != marker.generation {
			return nil
		}
		return t.release(o, child, parent)
	})...)
}

// freeze closes a marker's children, and reports whether it has both, and they fit.
func (t *trie) freeze(o *op, marker node) (children []node, whole bool, err error) {
	const tries = 3
	// A later token is that of a later merge, which must keep what it has frozen. An
	// earlier era is what a finished merge left, where a split has yet to write.
	open := func(n node) bool {
		return n.state == leaf || n.state == frozen && n.merge <= marker.generation && !n.mergedInto(marker)
	}
	both := func(step func(node) (node, error)) (err error) {
		for bit, a := range tasks.Map(children, len(children), func(n node) answer {
			n, err := step(n)
			return answer{n, err}
		}) {
			if err = worse(err, a.err); a.err == nil {
				children[bit] = a.node
			}
		}
		return err
	}
	children = []node{{label: marker.label.child(0)}, {label: marker.label.child(1)}}
	for range tries {
		if err := both(func(n node) (node, error) { return t.get(o, n.label) }); err != nil {
			return nil, false, err
		}
		if !open(children[0]) || !open(children[1]) || !o.spec.fits(joined(children[0], children[1])) {
			break
		}
		err := both(func(n node) (node, error) {
			if n.state == frozen && n.merge == marker.generation {
				return n, nil
			}
			n.state, n.merge = frozen, marker.generation
			return t.put(o, n)
		})
		if !errors.Is(err, michord.ErrCondition) {
			return children, err == nil, err
		}
	}
	return children, false, nil
}

// mergedInto reports whether a frozen leaf's items have gone to its parent, which
// was read after it. A parent is absent once it has been vacant for long.
func (n node) mergedInto(parent node) bool { return parent.era > n.era || parent.state == absent }

// release ends the freeze of a leaf whose merge is decided, as its parent shows.
func (t *trie) release(o *op, n, parent node) error {
	switch {
	case parent.state == absent: // or else lost, and then the items are still wanted
		return nil
	case n.mergedInto(parent):
		n = node{label: n.label, generation: n.generation, state: vacant, era: n.era}
	default:
		n.state, n.merge = leaf, 0
	}
	if _, err := t.put(o, n); !errors.Is(err, michord.ErrCondition) {
		return err
	}
	return nil
}
