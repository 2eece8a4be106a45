package rangeindex

import (
	"cmp"
	"slices"

	"github.com/michord/michord/internal/tasks"
)

// maxStretches bounds a sweep's memory.
const maxStretches = 12 * window

// sweep reads the nodes of an RDHT that are in a region, in order.
//
// The nodes that it has heard of cut the list into stretches. It reads the first
// node of each stretch that meets the region, whose pointers cut the stretches
// finer, until each is a single node or lies outside. Reading one at a time, the
// nearest first, is the paper's first strategy: a walk from neighbour to neighbour.
// Reading many at once is its second, the recursive division of the range, with
// the cuts made where the long pointers land, which saves a search for each median.
type sweep struct {
	*op
	scan
	// stretches are what is left to do, in ascending order.
	stretches []*stretch
	// end is where the last of them stops, or empty for the end of the list.
	end label
}

// stretch is the list from one linked node up to the first of the next stretch.
type stretch struct {
	first label
	// Once it is settled, its entries are all that it has in the region.
	settled bool
	entries []entry
}

func (r *rdht) scan(o *op, s scan, yield func([]entry) error) error {
	w := &sweep{op: o, scan: s, stretches: []*stretch{{}}}
	if err := w.begin(&r.landmarks); err != nil {
		return err
	}
	for yielded := 0; ; {
		for len(w.stretches) > 0 && w.stretches[w.nth(0)].settled {
			done := w.pop()
			if len(done.entries) == 0 || !s.region.touches(done.first) {
				continue
			}
			if yielded++; yielded == 1 {
				r.landmarks.add(o, done.first)
			}
			o.count(node{entries: done.entries})
			if err := yield(done.entries); err != nil {
				return err
			}
		}
		if len(w.stretches) == 0 {
			return nil
		}
		width := window
		if s.sequential {
			width = 1
		} else if s.brief { // read ahead by no more than has been wanted so far
			width = min(1+yielded, window)
		}
		if err := w.read(w.choose(width)); err != nil {
			return err
		}
		w.forget()
	}
}

// begin makes the first cuts. A span has an end to search for, whereas an area is
// approached at all of its parts at once.
func (w *sweep) begin(marks *landmarks) error {
	s, ok := w.region.(span)
	if !ok {
		for _, l := range w.region.cover() {
			w.cut(marks.around(span{l, l})...)
		}
		return nil
	}
	target := s.lo
	if w.reverse {
		target = s.hi
	}
	finder := newSeeker(w.op, target, w.reverse, marks.around(span{target, target}))
	n, err := finder.seek()
	if err != nil {
		return err
	}
	marks.add(w.op, n.label)
	w.cut(marks.around(s)...)
	for _, n := range finder.trail {
		w.cut(n.label)
		w.settle(n)
	}
	return nil
}

// nth is the index of the stretch that has n before it in the sweep's direction.
func (w *sweep) nth(n int) int {
	if w.reverse {
		return len(w.stretches) - 1 - n
	}
	return n
}

func (w *sweep) pop() *stretch {
	i := w.nth(0)
	done := w.stretches[i]
	if w.stretches[i] = nil; w.reverse {
		w.stretches, w.end = w.stretches[:i], done.first
	} else {
		w.stretches = w.stretches[1:]
	}
	return done
}

func (w *sweep) find(path label) (int, bool) {
	return slices.BinarySearchFunc(w.stretches, path, func(s *stretch, l label) int { return comparePaths(s.first, l) })
}

// cut starts a stretch at each of some linked nodes, unless the sweep is past it.
func (w *sweep) cut(paths ...label) {
	for _, l := range paths {
		if i, found := w.find(l); !found && i > 0 && (w.end.n == 0 || comparePaths(l, w.end) < 0) {
			w.stretches = slices.Insert(w.stretches, i, &stretch{first: l})
		}
	}
}

// settle takes in the first node of a stretch. The cut at its successor leaves it
// alone there.
func (w *sweep) settle(n node) {
	i, _ := w.find(n.label)
	w.stretches[i].settled, w.stretches[i].entries = true, n.entries
	w.cut(n.links...)
}

// choose returns the next nodes to read, and settles the stretches on the way that
// miss the region.
func (w *sweep) choose(most int) (paths []label) {
	for n := 0; n < len(w.stretches) && len(paths) < most; n++ {
		i, end := w.nth(n), w.end
		if i+1 < len(w.stretches) {
			end = w.stretches[i+1].first
		}
		if s := w.stretches[i]; !s.settled {
			if s.settled = !meetsStretch(w.region, s.first, end); !s.settled {
				paths = append(paths, s.first)
			}
		}
	}
	return paths
}

func (w *sweep) read(paths []label) error {
	type result struct {
		node
		err error
	}
	var err error
	for _, r := range tasks.Map(paths, window, func(l label) result {
		n, err := w.follow(l)
		return result{n, err}
	}) {
		if err = cmp.Or(err, r.err); err == nil {
			w.settle(r.node)
		}
	}
	return err
}

// forget joins the farthest stretches into one, to be cut again in its turn.
func (w *sweep) forget() {
	if len(w.stretches) <= maxStretches {
		return
	}
	from, to := maxStretches-1, len(w.stretches)
	if w.reverse {
		from, to = 0, len(w.stretches)-maxStretches+1
	}
	w.stretches = slices.Replace(w.stretches, from, to, &stretch{first: w.stretches[from].first})
}

// meetsStretch is false only where no path from first up to end is in the region.
// An empty label leaves that side open.
func meetsStretch(r region, first, end label) bool {
	if s, ok := r.(span); ok {
		return order(first, s.hi) <= 0 && order(end, s.lo) >= 0
	}
	between := span{first, end}
	var meets func(l label) bool
	meets = func(l label) bool {
		if !between.touches(l) || !r.touches(l) {
			return false
		}
		straddles := first.n > 0 && first.under(l) || end.n > 0 && end.under(l)
		return !straddles || l.n >= 2*axisBits || meets(l.child(0)) || meets(l.child(1))
	}
	return first.n > 0 && r.touches(first) || meets(first.prefix(common(first, end)))
}
