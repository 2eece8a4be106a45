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

// maxPlanNodes bounds one split. It is over twice the length of any path.
const maxPlanNodes = 1 << 14

// A split has three steps, of which any writer may take the last two:
//
//  1. The leaf becomes a marker, with its items as they were and a plan.
//  2. Each node of the plan is created, in the next era, unless it has been.
//  3. The marker becomes an interior node.
//
// A new leaf is open as soon as it exists. The author's own edits are not in the
// marker: it puts them in the leaves that it is the first to create.

// split returns the edits that it has made, of those that turn n's entries into these.
func (t *trie) split(o *op, n node, edits []*edit, entries []entry) ([]*edit, error) {
	for {
		budget := maxPlanNodes
		n.shape = new(shape)
		if o.spec.plan(n.shape, n.label, entries, o.spec.levels(edits), &budget); budget >= 0 || len(edits) <= 1 {
			break
		}
		edits = edits[:len(edits)/2]
		if entries, _ = edited(n.entries, edits, time.Now()); !o.spec.splits(entries) {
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

// plan shapes s so that its leaves fit, within some levels and a budget of nodes.
func (s Spec) plan(into *shape, l label, entries []entry, levels int, budget *int) {
	if levels > 0 && s.splits(entries) {
		if *budget -= 2; *budget >= 0 {
			into.children = new([2]shape)
			for bit := range 2 {
				child := l.child(bit)
				s.plan(&into.children[bit], child, entriesUnder(entries, child), levels-1, budget)
			}
			return
		}
	}
	into.leaf = true
}

// offspring is the node that a marker plans at l, with its share of entries.
func (marker node) offspring(l label, planned *shape, entries []entry) node {
	if planned.children == nil {
		return node{label: l, state: leaf, era: marker.era + 1, entries: entriesUnder(entries, l)}
	}
	return node{label: l, state: interior, era: marker.era + 1, planned: l.n - marker.label.n}
}

// family is all that a marker plans, in order.
func (t *trie) family(marker node, entries []entry) (nodes []node) {
	previous := -1
	var add func(label, *shape)
	add = func(l label, s *shape) {
		n := marker.offspring(l, s, entries)
		if s.children == nil {
			if n.threads = marker.threads; previous >= 0 {
				nodes[previous].threads[1], n.threads[0] = l.n, nodes[previous].label.n
			}
			previous = len(nodes)
		} else if t.atlasAbove(l.n) == l.n {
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

// finishSplit returns the leaves that it was the first to create, with entries.
func (t *trie) finishSplit(o *op, marker node, entries []entry) (created []label, err error) {
	type outcome struct {
		first bool
		err   error
	}
	family := t.family(marker, entries)
	var failed atomic.Bool
	for i, result := range tasks.Map(family, window, func(n node) (result outcome) {
		// Each is tried again by itself, or a large split might never get through whole.
		if !failed.Load() {
			result.err = whole.Retry(o.ctx, func() (err error) {
				result.first, err = t.create(o, n)
				return err
			})
			failed.CompareAndSwap(false, result.err != nil)
		}
		return result
	}) {
		if err = cmp.Or(err, result.err); result.first && family[i].state == leaf {
			created = append(created, family[i].label)
		}
	}
	if err != nil {
		return created, err
	}
	_, err = t.put(o, node{label: marker.label, generation: marker.generation, state: interior, era: marker.era, shape: marker.shape.summary()})
	if errors.Is(err, michord.ErrCondition) {
		// Another has finished it, or else the new nodes belong to a dropped index.
		if err = o.checkExists(o.ctx); o.dropped.Load() {
			_ = purge(o.ctx, o.store, o.prefix) // at worst, some objects are left
			return nil, err
		}
		return created, nil
	} else if err == nil {
		t.hints.noteInterior(marker.label, marker.shape, maxPlanNodes)
		o.reshaped(t, marker.label, marker.shape)
	}
	return created, err
}

// create writes n unless its era has begun there, and reports whether it did.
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
