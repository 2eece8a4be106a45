package rangeindex

import (
	"cmp"
	"errors"
	"slices"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/tasks"
)

// A merge has four steps. Its initiator takes the first, and any writer may take the other three:
//
//  1. The parent becomes a marker. The marker's generation is the token that identifies the merge.
//  2. Both leaves are frozen with that token, which closes them.
//  3. The marker becomes a leaf with their items, in a later era than theirs. If they no longer
//     fit in one leaf, it becomes an interior node again, which aborts the merge.
//  4. The frozen leaves become tombstones or, after an abort, open leaves again.
//
// Step 3 is the commit point. It is a conditional put on the marker, so only one outcome can win,
// however many writers try. A leaf is not reopened while the marker whose token it has is still in
// place, so the items that step 3 copies are current. The outcome can always be read from the eras
// afterwards (see mergedInto), so step 4 may be left to whoever next needs the leaf.

// merge merges the leaf n with its sibling if they fit in one leaf, and repeats that upward
// for at most the given number of levels. The index is correct without merging, so it ignores
// errors.
func (t *trie) merge(o *op, n node, levels int) {
	start := n.label
	for ; levels > 0 && n.label != t.top; levels-- {
		sibling, err := t.probe(o, n.label.sibling(), writing)
		if err != nil || sibling.state != leaf || !o.spec.fits(mergedEntries(n, sibling)) {
			break
		}
		parent, err := t.probe(o, n.label.parent(), writing)
		if err == nil && parent.state == interior && parent.planned > 0 {
			// The split that created the parent must be finished first. Its marker could outlast
			// the tombstones of this merge, and would then create the old leaves again.
			_, err = t.probe(o, parent.label.prefix(max(parent.label.n-parent.planned, t.top.n)), writing)
		}
		if err == nil && parent.state == interior {
			parent.state = merging
			if parent, err = t.put(o, parent); errors.Is(err, michord.ErrCondition) {
				// The sibling's writer may have begun the same merge.
				parent, err = t.get(o, parent.label)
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
		o.noteShapeChange(t, n.label, &shape{leaf: true})
	}
}

// mergedEntries returns the unexpired entries of two siblings, in order.
func mergedEntries(a, b node) []entry {
	if compareSubtrees(a.label, b.label) > 0 {
		a, b = b, a
	}
	entries, _ := applyEdits(slices.Concat(a.entries, b.entries), nil, time.Now())
	return entries
}

// finishMerge takes steps 2 to 4 of a merge, and returns the node that has replaced the
// marker.
func (t *trie) finishMerge(o *op, marker node) (node, error) {
	children, commit, err := t.freeze(o, marker)
	if err != nil {
		return marker, err
	}
	parent := marker
	parent.state = interior
	if commit {
		left, right := children[0], children[1]
		parent = node{
			label: marker.label, generation: marker.generation, state: leaf, era: max(left.era, right.era) + 1,
			entries: mergedEntries(left, right), threads: [2]int{left.threads[0], right.threads[1]},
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
		return t.unfreeze(o, child, parent)
	})...)
}

// freeze takes step 2 of a merge. It reports whether the merge can commit: both children are
// frozen with the marker's token, and their items fit in one leaf.
func (t *trie) freeze(o *op, marker node) (children []node, commit bool, err error) {
	const tries = 3
	// A child that is frozen with an earlier token is left from an aborted merge, and may be taken
	// over. One with a later token belongs to a later merge, which must keep it. One of an earlier
	// era is left from a committed merge, where a split has yet to overwrite it.
	open := func(n node) bool {
		return n.state == leaf || n.state == frozen && n.merge <= marker.generation && !n.mergedInto(marker)
	}
	both := func(step func(node) (node, error)) (err error) {
		for bit, a := range tasks.Map(children, len(children), func(n node) probeResult {
			n, err := step(n)
			return probeResult{n, err}
		}) {
			if err = preferRealError(err, a.err); a.err == nil {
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
		if !open(children[0]) || !open(children[1]) || !o.spec.fits(mergedEntries(children[0], children[1])) {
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

// mergedInto reports whether the frozen leaf n has been merged into its parent, which must
// have been read after n. A parent gets a later era than its child only when a merge commits,
// or when a repair replaces it. An absent parent has been merged away in its turn, and its
// tombstone has expired.
func (n node) mergedInto(parent node) bool { return parent.era > n.era || parent.state == absent }

// unfreeze takes step 4 of a merge for the leaf n. parent shows whether the merge committed or
// aborted.
func (t *trie) unfreeze(o *op, n, parent node) error {
	switch {
	case parent.state == absent:
		// The parent's tombstone has expired, or else the parent was lost, and these items are
		// still needed.
		return nil
	case n.mergedInto(parent):
		n = node{label: n.label, generation: n.generation, state: tombstone, era: n.era}
	default:
		n.state, n.merge = leaf, 0
	}
	if _, err := t.put(o, n); !errors.Is(err, michord.ErrCondition) {
		return err
	}
	return nil
}
