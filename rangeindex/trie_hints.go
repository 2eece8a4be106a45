package rangeindex

import "sync"

// maxHints bounds the nodes that a cache remembers, at 16 bytes each.
const maxHints = 1 << 19

// hints is a cache of a trie's shape. It only suggests which nodes to get, so it may be wrong
// or out of date.
type hints struct {
	// top is the depth of the trie's root.
	top int

	// mu guards the remaining fields.
	mu   sync.Mutex
	root shape
	// added is an upper bound on the number of nodes in root. When it passes maxHints, the cache
	// is emptied.
	added int
}

// lookup follows l through the cached interior nodes. It returns the depth at which it
// stopped, and the cached state there, which is absent if unknown.
func (h *hints) lookup(l label) (depth int, guess state) {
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

// isUnverified reports whether the cached leaf on l came from a part of a summary that is not
// kept up to date.
func (h *hints) isUnverified(l label) bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	s, _ := h.root.descend(l, h.top)
	return s.unverified
}

// change calls a function on the cached node at l, under the lock. The function returns how
// many nodes it added.
func (h *hints) change(l label, change func(*shape) (added int)) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.added > maxHints {
		h.root, h.added = shape{}, 0
	}
	s, added := h.root.makePath(l, h.top)
	h.added += added + change(s)
}

func (h *hints) noteLeaf(l label) {
	h.change(l, func(s *shape) int {
		*s = shape{leaf: true}
		return 0
	})
}

// noteInterior records that l is an interior node, and fills the cache's gaps below it from
// the shape below, which may be nil. Only the first trusted levels of that shape are up to
// date.
func (h *hints) noteInterior(l label, below *shape, trusted int) {
	h.change(l, func(s *shape) int {
		_, added := s.makePath(l.child(0), l.n)
		if below != nil {
			added += s.fill(below, maxShapeNodes, trusted)
		}
		return added
	})
}

// noteUnused records that l is not in use. If the cache had a node there, it guesses that the
// node was merged into its parent.
func (h *hints) noteUnused(l label) {
	if depth, _ := h.lookup(l); depth == l.n && l.n > h.top {
		h.noteLeaf(l.parent())
	}
}

// noteThreads records a leaf's neighbours from its threads, where the cache knows nothing of
// them.
func (h *hints) noteThreads(n node) {
	for side, depth := range n.threads {
		if next, ok := n.label.adjacent(side); ok && depth >= next.n {
			next = next.resize(depth, 1-side)
			if _, guess := h.lookup(next); guess == absent {
				h.noteLeaf(next)
			}
		}
	}
}

// threads returns the threads to store in the leaf at l. It takes each from the cache if it
// can, and otherwise from old.
func (h *hints) threads(l label, old [2]int) [2]int {
	h.mu.Lock()
	defer h.mu.Unlock()
	for side := range old {
		if next, ok := l.adjacent(side); ok {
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
