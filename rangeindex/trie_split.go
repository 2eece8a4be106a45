package rangeindex

import (
	"cmp"
	"errors"
	"sync/atomic"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/bodyio/whole"
	"github.com/michord/michord/internal/tasks"
)

// maxPlanNodes bounds the nodes that one split creates. It is over twice the length of any
// path, so a plan always has room to separate two items.
const maxPlanNodes = 1 << 14

// A split has three steps. Its initiator takes the first, and any writer may take the other two:
//
//  1. The leaf becomes a marker, which closes it. The marker has the leaf's items as they were,
//     and a plan: the shape of the subtree that replaces it.
//  2. Each node of the plan is created in the next era, unless it has been already.
//  3. The marker becomes an interior node, and drops its items.
//
// The plan is stored, so every writer that helps creates the same nodes. A new leaf is open as
// soon as it exists, which is safe because its ancestor is closed and create never overwrites it.
// Step 3 follows all of step 2, so every item is always in the marker or in a new leaf.
//
// The initiator's own edits are not in the marker. It puts them in the leaves that it is the first
// to create, and retries the rest as ordinary writes.

// split splits the leaf n. entries is what n would hold after the edits. It returns the edits
// that it has made, which may be only some of them.
func (t *trie) split(o *op, n node, edits []*edit, entries []entry) ([]*edit, error) {
	for {
		budget := maxPlanNodes
		n.shape = new(shape)
		o.spec.planSplit(n.shape, n.label, entries, o.spec.maxLevels(edits), &budget)
		if budget >= 0 || len(edits) <= 1 {
			break
		}
		// The plan is too large. Take half of the edits, and leave the rest for the caller to retry.
		edits = edits[:len(edits)/2]
		if entries, _ = applyEdits(n.entries, edits, time.Now()); !o.spec.mustSplit(entries) {
			n.shape = nil
			return t.rewrite(o, n, edits, nil)
		}
	}
	n.state = splitting
	marker, err := t.put(o, n)
	if err != nil {
		return nil, err
	}
	created, err := t.finishSplit(o, marker, entries)
	var made []*edit
	for _, l := range created {
		made = append(made, editsIn(edits, span{l, l})...)
	}
	return made, err
}

// planSplit builds in into the shape of a subtree whose leaves can hold entries. It uses at
// most the given number of levels, and takes its nodes from budget, which ends negative if it
// was too small.
func (s Spec) planSplit(into *shape, l label, entries []entry, levels int, budget *int) {
	if levels > 0 && s.mustSplit(entries) {
		if *budget -= 2; *budget >= 0 {
			into.children = new([2]shape)
			for bit := range 2 {
				child := l.child(bit)
				s.planSplit(&into.children[bit], child, entriesUnder(entries, child), levels-1, budget)
			}
			return
		}
	}
	into.leaf = true
}

// plannedNode returns the node that a split's marker plans at l, with its share of entries.
func (marker node) plannedNode(l label, planned *shape, entries []entry) node {
	if planned.children == nil {
		return node{label: l, state: leaf, era: marker.era + 1, entries: entriesUnder(entries, l)}
	}
	return node{label: l, state: interior, era: marker.era + 1, planned: l.n - marker.label.n}
}

// plannedNodes returns all the nodes that a split's marker plans, in preorder, with their
// threads and summaries.
func (t *trie) plannedNodes(marker node, entries []entry) (nodes []node) {
	previous := -1
	var add func(label, *shape)
	add = func(l label, s *shape) {
		n := marker.plannedNode(l, s, entries)
		if s.children == nil {
			n.threads = marker.threads
			if previous >= 0 {
				nodes[previous].threads[1], n.threads[0] = l.n, nodes[previous].label.n
			}
			previous = len(nodes)
		} else if t.summaryAbove(l.n) == l.n {
			n.shape = s.summary()
		}
		nodes = append(nodes, n)
		if s.children != nil {
			add(l.child(0), &s.children[0])
			add(l.child(1), &s.children[1])
		}
	}
	add(marker.label, marker.shape)
	return nodes[1:]
}

// finishSplit takes steps 2 and 3 of a split, and fills the new leaves from entries. It
// returns the labels of the leaves that this call was the first to create.
func (t *trie) finishSplit(o *op, marker node, entries []entry) (created []label, err error) {
	type outcome struct {
		first bool
		err   error
	}
	planned := t.plannedNodes(marker, entries)
	var failed atomic.Bool
	for i, result := range tasks.Map(planned, maxInFlight, func(n node) (result outcome) {
		// Each node is retried by itself. If one failure restarted them all, a large split might
		// never finish.
		if !failed.Load() {
			result.err = whole.Retry(o.ctx, func() (err error) {
				result.first, err = t.create(o, n)
				return err
			})
			failed.CompareAndSwap(false, result.err != nil)
		}
		return result
	}) {
		err = cmp.Or(err, result.err)
		if result.first && planned[i].state == leaf {
			created = append(created, planned[i].label)
		}
	}
	if err != nil {
		return created, err
	}
	_, err = t.put(o, node{label: marker.label, generation: marker.generation, state: interior, era: marker.era, shape: marker.shape.summary()})
	if errors.Is(err, michord.ErrCondition) {
		// Either another writer has finished the split, or the index was dropped, and the new
		// nodes must be deleted.
		if err = o.checkExists(o.ctx); o.dropped.Load() {
			// If this fails, some unused objects are left behind.
			_ = purge(o.ctx, o.store, o.prefix)
			return nil, err
		}
		return created, nil
	} else if err == nil {
		t.hints.noteInterior(marker.label, marker.shape, maxPlanNodes)
		o.noteShapeChange(t, marker.label, marker.shape)
	}
	return created, err
}

// create writes n, and reports whether it did. It overwrites only a node of an earlier era,
// which is left from an old merge. A node of n's era or a later one shows that another writer
// has created n already, and may hold newer writes.
func (t *trie) create(o *op, n node) (bool, error) {
	for {
		_, err := t.put(o, n)
		if !errors.Is(err, michord.ErrCondition) {
			return err == nil, err
		}
		old, err := t.get(o, n.label)
		if err != nil || old.era >= n.era {
			return false, err
		}
		n.generation = old.generation
	}
}
