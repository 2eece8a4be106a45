package rangeindex

// seeker closes in on a place in an RDHT, from both sides. It is the paper's
// lookup and its nearest.
type seeker struct {
	*op
	// The place is just before the paths under target, or else just past them.
	target label
	past   bool
	// left and right are the nearest nodes on either side that it has heard of.
	left, right label
	// known is all that it has heard of, in no order.
	known []label
	// trail is the nodes that it has read, from the start of the search.
	trail []node
}

// newSeeker starts from the head, or from any of some linked nodes.
func newSeeker(o *op, target label, past bool, known []label) *seeker {
	s := &seeker{op: o, target: target, past: past}
	s.hear(known)
	return s
}

func (s *seeker) onLeft(path label) bool {
	c := order(path, s.target)
	return c < 0 || c == 0 && s.past
}

func (s *seeker) hear(paths []label) {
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

func (s *seeker) recall(path label) (node, bool) {
	for _, n := range s.trail {
		if n.label == path {
			return n, true
		}
	}
	return node{}, false
}

func (s *seeker) step(to label) error {
	n, err := s.follow(to)
	if err == nil {
		s.trail = append(s.trail, n)
		s.hear(n.links)
	}
	return err
}

// seek returns the last node before the place: one that it has read, and that has
// no pointer to any nearer.
//
// Each step takes the longest jump that does not overshoot, from whichever side
// looks nearer. Skewed keys can deceive it as to the side, which costs little,
// since the long pointers run both ways.
func (s *seeker) seek() (node, error) {
	for {
		if n, ok := s.recall(s.left); ok {
			return n, nil
		}
		next := s.left
		if _, spent := s.recall(s.right); !spent && s.rightIsNearer() {
			next = s.right
		}
		if err := s.step(next); err != nil {
			return node{}, err
		}
	}
}

// rightIsNearer takes labels as binary fractions.
func (s *seeker) rightIsNearer() bool {
	if s.right.n == 0 || s.target.n == 0 {
		return false
	}
	fork := common(s.left, s.right)
	digits := func(l label) (v int64) {
		for i := range 32 {
			v = v<<1 | int64(l.bit(fork+i))
		}
		return v
	}
	at := digits(s.target)
	return digits(s.right)-at < at-digits(s.left)
}

// climb returns the stairs on both sides of the place. Up to the height top, it
// searches among the nodes of each height for the nearest. Above that, it goes by
// what it has heard.
func (s *seeker) climb(top int) (left, right stairs, err error) {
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
		if _, ok := s.recall(left[h]); ok {
			h--
		} else if err := s.step(left[h]); err != nil {
			return left, right, err
		}
	}
}
