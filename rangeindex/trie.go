package rangeindex

// trie is a binary trie whose nodes are objects. A PHT is one trie. So is each segment of a DAST
// or a DST, which lets a segment hold any number of items.
//
// A leaf is open if it accepts writes, which it does in the state leaf alone. A marker is a node
// in the state splitting or merging, which records that a change has begun. Writers that share a
// trie, and may stall or crash between any two calls, keep these invariants:
//
//  1. At most one open leaf lies on any path, and it holds all of that path's items. A split
//     closes the old leaf before it creates the new ones, and a merge closes both children before
//     their parent opens. So an open leaf can be trusted however it was found, even by a stale hint.
//  2. No acknowledged write is lost. A write and the closing of its leaf are both conditional
//     puts on the same object. Either the write comes first, and the closed leaf has it, or the
//     write fails and searches again.
//  3. Items stay readable throughout a change. A closed leaf keeps its items until they have been
//     stored in the nodes that replace it, so readers never wait and never need to help.
//  4. No writer depends on another's survival. A marker records all that is needed to finish its
//     change, and every later step may be repeated. A writer that needs a closed leaf waits
//     briefly, and then finishes the change itself (trie_probe.go).
//  5. A delayed step cannot bring back an old leaf. Each node has an era, which rises with every
//     split and merge. A split never overwrites a node of its own era or a later one, and a merge
//     leaves a tombstone that keeps the era. This assumes that no writer stalls for tombstoneTTL.
//
// The steps themselves are in trie_split.go and trie_merge.go.
type trie struct {
	// name is the prefix of its nodes' names.
	name string
	// top is the label of its root.
	top label
	// sparse means that an absent root counts as an empty leaf, as in a segment.
	sparse bool
	// strips means that a full root gives up its items, and does not split.
	strips bool
	hints  *hints
}

// get reads the node at l, in whatever state it is. Most callers want probe.
func (t *trie) get(o *op, l label) (node, error) {
	n, err := o.get(t.name + l.name())
	n.label = l
	switch root := l == t.top; {
	case err != nil:
	case n.state == absent && root && t.sparse:
		n.state = leaf
		o.assumedEmpty.Store(true)
	case n.state == frozen && root, n.state == stripped && (!root || !t.strips):
		err = o.errNoNode(t.name+l.name(), "its state is impossible there")
	}
	return n, err
}

// put writes a node conditionally. It deletes the empty root of a sparse trie instead, unless
// the root has ever split, since its era must then be kept.
func (t *trie) put(o *op, n node) (node, error) {
	name := t.name + n.label.name()
	if t.sparse && n.label == t.top && n.state == leaf && n.era == 0 && len(n.entries) == 0 && n.generation != 0 {
		return node{label: n.label, state: leaf}, o.delete(name, n.generation)
	}
	return o.put(name, n)
}

// trieTask is what one walk has to read from, or write to, one trie.
type trieTask struct {
	*trie
	// children returns the subtrees below an interior node that the task needs, in order, with at
	// most one on each side. They may be deeper than the node's own children.
	children func(label) []label
	// clip bounds the items that a scan takes from the trie.
	clip span
	// edits are the edits that a write has for the trie.
	edits []*edit
}

// reading returns the task of scanning the part of a region that is inside clip.
func (t *trie) reading(r region, clip span) *trieTask {
	touches := func(l label) bool { return clip.touches(l) && r.touches(l) }
	return &trieTask{trie: t, clip: clip, children: func(l label) []label { return touchedChildren(l, touches) }}
}

// writing returns the task of making sorted edits.
func (t *trie) writing(edits []*edit) *trieTask {
	return &trieTask{trie: t, edits: edits, children: func(l label) (children []label) {
		for bit := range 2 {
			child := l.child(bit)
			if under := editsIn(edits, span{child, child}); len(under) > 0 && under[0].path.n > l.n {
				children = append(children, commonPrefixOf(under))
			}
		}
		return children
	}}
}

// commonPrefixOf returns the smallest subtree that contains all of the sorted edits.
func commonPrefixOf(edits []*edit) label {
	first := edits[0].path
	return first.prefix(commonLen(first, edits[len(edits)-1].path))
}

// visit is a leaf that a walk has found.
type visit struct {
	*trieTask
	node node
	// span is the paths that this visit covers. After a merge, earlier visits may have covered the
	// rest of the leaf.
	span span
}

func (v visit) entries() []entry { return entriesIn(entriesIn(v.node.entries, v.span), v.clip) }
