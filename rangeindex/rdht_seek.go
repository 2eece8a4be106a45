package rangeindex

// seeker searches for a position in an RDHT, closing in from both sides. It implements the
// paper's operations lookup and nearest.
type seeker struct {
	*op
	// The position is just before the paths under target or, if past is set, just after them.
	target label
	past   bool
	// left and right are the nearest known nodes on either side of the position.
	left, right label
	// known is every node that it has seen a link to, unsorted.
	known []label
	// visited is the nodes that it has read, in the order of reading.
	visited []node
}

// newSeeker returns a seeker that may start from the head, or from any of the known nodes,
// which must be linked.
func newSeeker(o *op, target label, past bool, known []label) *seeker {
	s := &seeker{op: o, target: target, past: past}
	s.addKnown(known)
	return s
}

func (s *seeker) onLeft(path label) bool {
	c := compareSubtrees(path, s.target)
	return c < 0 || c == 0 && s.past
}

// addKnown takes note of linked nodes, and narrows left and right by them.
func (s *seeker) addKnown(paths []label) {
	s.known = append(s.known, paths...)
	for _, l := range paths {
		if !s.onLeft(l) {
			s.right = nearerRight(s.right, l)
		} else if comparePaths(l, s.left) > 0 {
			s.left = l
		}
	}
}

func nearerRight(old, l label) label {
	if old.n == 0 || comparePaths(l, old) < 0 {
		return l
	}
	return old
}

func (s *seeker) visitedNode(path label) (node, bool) {
	for _, n := range s.visited {
		if n.label == path {
			return n, true
		}
	}
	return node{}, false
}

// step reads a node, and takes note of its links.
func (s *seeker) step(to label) error {
	n, err := s.getLinked(to)
	if err == nil {
		s.visited = append(s.visited, n)
		s.addKnown(n.links)
	}
	return err
}

// seek returns the last node before the position: one that it has read, and that has no link
// to any nearer node.
//
// Each step takes the longest jump that does not overshoot, from whichever side looks nearer.
// Skewed keys can make it choose the wrong side. That costs little, since the long links run
// both ways.
func (s *seeker) seek() (node, error) {
	for {
		if n, ok := s.visitedNode(s.left); ok {
			return n, nil
		}
		next := s.left
		if _, spent := s.visitedNode(s.right); !spent && s.rightIsNearer() {
			next = s.right
		}
		if err := s.step(next); err != nil {
			return node{}, err
		}
	}
}

// rightIsNearer estimates which side is nearer to the target, by reading labels as binary
// fractions.
func (s *seeker) rightIsNearer() bool {
	if s.right.n == 0 || s.target.n == 0 {
		return false
	}
	fork := commonLen(s.left, s.right)
	digits := func(l label) (v int64) {
		for i := range 32 {
			v = v<<1 | int64(l.bit(fork+i))
		}
		return v
	}
	at := digits(s.target)
	return digits(s.right)-at < at-digits(s.left)
}

// findSkipPointers returns the skip pointers on both sides of the position. For each height up
// to top, it reads nodes until it has found the nearest. For greater heights it uses only the
// nodes that it already knows.
func (s *seeker) findSkipPointers(top int) (left, right skipPointers, err error) {
	for heard, h := 0, top; ; {
		for _, l := range s.known[heard:] {
			onLeft := s.onLeft(l)
			for i := range height(l) + 1 {
				if !onLeft {
					right[i] = nearerRight(right[i], l)
				} else if comparePaths(l, left[i]) > 0 {
					left[i] = l
				}
			}
		}
		if heard = len(s.known); h == 0 {
			return left, right, nil
		}
		if _, ok := s.visitedNode(left[h]); ok {
			h--
		} else if err := s.step(left[h]); err != nil {
			return left, right, err
		}
	}
}
