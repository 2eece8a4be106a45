package rangeindex

// shape is what is known of a subtree: that it is a leaf, that it has two children, or nothing
// at all.
type shape struct {
	leaf     bool
	children *[2]shape
	// unverified marks a cached leaf that came from a part of a summary that nobody keeps up to
	// date.
	unverified bool
}

func (s *shape) size() int {
	if s.children == nil {
		return 1
	}
	return 1 + s.children[0].size() + s.children[1].size()
}

// summary returns a copy of as many whole levels of s as fit in maxHintNodes.
func (s *shape) summary() *shape {
	levels := 0
	for level, room := []*shape{s}, maxHintNodes-1; len(level) > 0; levels++ {
		var next []*shape
		for _, n := range level {
			if n.children != nil {
				next = append(next, &n.children[0], &n.children[1])
			}
		}
		if level, room = next, room-len(next); room < 0 {
			break
		}
	}
	summary := new(shape)
	summary.fill(s, levels, levels)
	return summary
}

// A shape is stored in preorder, a byte for each node.
const (
	codeUnknown  = '?'
	codeLeaf     = 'l'
	codeInterior = 'i'
)

func (s *shape) encode(b []byte) []byte {
	switch {
	case s.children != nil:
		return s.children[1].encode(s.children[0].encode(append(b, codeInterior)))
	case s.leaf:
		return append(b, codeLeaf)
	}
	return append(b, codeUnknown)
}

// decodeShape returns nil for bytes that are not one shape.
func decodeShape(b []byte) *shape {
	root := new(shape)
	open := []*shape{root}
	for _, code := range b {
		if len(open) == 0 || len(b) > maxShapeNodes {
			return nil
		}
		s := open[len(open)-1]
		open = open[:len(open)-1]
		switch code {
		case codeInterior:
			s.children = new([2]shape)
			open = append(open, &s.children[1], &s.children[0])
		case codeLeaf:
			s.leaf = true
		}
	}
	if len(open) > 0 {
		return nil
	}
	return root
}

// maxShapeNodes bounds a stored shape. It is twice the largest plan, which leaves a summary
// room to grow.
const maxShapeNodes = 2 * maxPlanNodes

// descend follows l from s, which is at the given depth, as far as the shape is known. It
// returns the node at which it stopped, and that node's depth.
func (s *shape) descend(l label, depth int) (*shape, int) {
	for ; depth < l.n && s.children != nil; depth++ {
		s = &s.children[l.bit(depth)]
	}
	return s, depth
}

// makePath returns the node at l, and makes the nodes above it interior if they are not. s is
// at the given depth. It also returns the number of nodes added.
func (s *shape) makePath(l label, depth int) (_ *shape, added int) {
	for ; depth < l.n; depth++ {
		if s.children == nil {
			*s, added = shape{children: new([2]shape)}, added+2
		}
		s = &s.children[l.bit(depth)]
	}
	return s, added
}

// fill copies other into the parts of s that are unknown or unverified, down to levels below
// s, and returns the number of nodes added. Leaves below the trusted levels are marked
// unverified.
func (s *shape) fill(other *shape, levels, trusted int) (added int) {
	switch {
	case s.leaf && !s.unverified:
	case other.children != nil && levels > 0:
		if s.children == nil {
			*s, added = shape{children: new([2]shape)}, 2
		}
		for bit := range 2 {
			added += s.children[bit].fill(&other.children[bit], levels-1, trusted-1)
		}
	case s.children == nil && other.leaf:
		*s = shape{leaf: true, unverified: trusted < 0}
	}
	return added
}
