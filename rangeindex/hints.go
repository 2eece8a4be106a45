package rangeindex

import "sync"

// maxHints bounds the nodes that a cache remembers, at 16 bytes each.
const maxHints = 1 << 19

// hints is the cache of a trie's shape. It is only ever a guess at where to get.
type hints struct {
	// top is the depth of the trie's root.
	top  int
	mu   sync.Mutex
	root shape
	// added is at least the number of nodes. Past maxHints the cache starts again.
	added int
}

// along says how far down l the cache knows interior nodes, and what it has there.
func (h *hints) along(l label) (depth int, guess state) {
	h.mu.Lock()
	defer h.mu.Unlock()
	switch s, depth := h.root.descend(l, h.top); {
	case s.children != nil:
		return depth, interior
	case s.leaf:
		return depth, leaf
	default:
		return depth, absent
	}
}

// doubts reports whether the cache's leaf on l is hearsay.
func (h *hints) doubts(l label) bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	s, _ := h.root.descend(l, h.top)
	return s.hearsay
}

func (h *hints) change(l label, change func(*shape) (added int)) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.added > maxHints {
		h.root, h.added = shape{}, 0
	}
	s, added := h.root.reach(l, h.top)
	h.added += added + change(s)
}

func (h *hints) noteLeaf(l label) {
	h.change(l, func(s *shape) int {
		*s = shape{leaf: true}
		return 0
	})
}

// noteInterior also takes from below, which may be nil, what the cache lacks. Only
// so many levels of that are to be trusted.
func (h *hints) noteInterior(l label, below *shape, trusted int) {
	h.change(l, func(s *shape) int {
		_, added := s.reach(l.child(0), l.n)
		if below != nil {
			added += s.fill(below, maxShapeNodes, trusted)
		}
		return added
	})
}

// noteUnused guesses, where the cache had a node at l, that its parent took it in.
func (h *hints) noteUnused(l label) {
	if depth, _ := h.along(l); depth == l.n && l.n > h.top {
		h.noteLeaf(l.parent())
	}
}

// noteThreads takes a leaf's word for its neighbours, where the cache has none.
func (h *hints) noteThreads(n node) {
	for side, depth := range n.threads {
		if next, ok := n.label.beside(side); ok && depth >= next.n {
			next = next.resize(depth, 1-side)
			if _, guess := h.along(next); guess == absent {
				h.noteLeaf(next)
			}
		}
	}
}

// threads are those of the leaf at l: the cache's, or else the old ones.
func (h *hints) threads(l label, old [2]int) [2]int {
	h.mu.Lock()
	defer h.mu.Unlock()
	for side := range old {
		if next, ok := l.beside(side); ok {
			s, depth := h.root.descend(next, 0)
			for ; s.children != nil; depth++ {
				s = &s.children[1-side]
			}
			if s.leaf && depth >= next.n {
				old[side] = depth
			}
		}
	}
	return old
}
