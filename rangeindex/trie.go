package rangeindex

// trie is a binary trie whose nodes are objects. A PHT is one. So is each segment
// of a DAST or a DST, which lets a segment hold any number of items.
type trie struct {
	// name begins the names of its nodes.
	name string
	// top is the label of its root.
	top label
	// sparse means that an absent root is an empty leaf.
	sparse bool
	// strips means that a full root gives up its items, and does not split.
	strips bool
	hints  *hints
}

func (t *trie) get(o *op, l label) (node, error) {
	n, err := o.get(t.name + l.name())
	n.label = l
	switch root := l == t.top; {
	case err != nil:
	case n.state == absent && root && t.sparse:
		n.state = leaf
		o.presumed.Store(true)
	case n.state == frozen && root, n.state == stripped && (!root || !t.strips):
		err = o.errNoNode(t.name+l.name(), "its state is impossible there")
	}
	return n, err
}

// put deletes a root that an absent one can stand for. One that has ever split has
// an era to keep.
func (t *trie) put(o *op, n node) (node, error) {
	name := t.name + n.label.name()
	if t.sparse && n.label == t.top && n.state == leaf && n.era == 0 && len(n.entries) == 0 && n.generation != 0 {
		return node{label: n.label, state: leaf}, o.delete(name, n.generation)
	}
	return o.put(name, n)
}

// part is what a walk wants of one trie.
type part struct {
	*trie
	// children are the subtrees that matter on each side of an interior node, in
	// order. They may be deeper than its children.
	children func(label) []label
	// clip bounds the items that a scan takes from it.
	clip span
	// edits are what a write has for it.
	edits []*edit
}

func (t *trie) reading(r region, clip span) *part {
	touches := func(l label) bool { return clip.touches(l) && r.touches(l) }
	return &part{trie: t, clip: clip, children: func(l label) []label { return touchedChildren(l, touches) }}
}

func (t *trie) writing(edits []*edit) *part {
	return &part{trie: t, edits: edits, children: func(l label) (children []label) {
		for bit := range 2 {
			child := l.child(bit)
			if under := editsIn(edits, span{child, child}); len(under) > 0 && under[0].path.n > l.n {
				children = append(children, fork(under))
			}
		}
		return children
	}}
}

// fork is the smallest subtree that has all the edits.
func fork(edits []*edit) label {
	first := edits[0].path
	return first.prefix(common(first, edits[len(edits)-1].path))
}

// visit is a leaf that a walk has found.
type visit struct {
	*part
	node node
	// span is the paths that it answers for. After a merge, earlier visits may have
	// answered for the rest of the leaf.
	span span
}

func (v visit) entries() []entry { return entriesIn(entriesIn(v.node.entries, v.span), v.clip) }
