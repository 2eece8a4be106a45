package rangeindex

import (
	"cmp"
	"slices"

	"github.com/michord/michord/internal/tasks"
)

// maxIntervals bounds a listScan's memory.
const maxIntervals = 12 * maxInFlight

// listScan reads, in order, the nodes of an RDHT that are in a region.
//
// The nodes that it knows of cut the list into intervals. It reads the first node of each interval
// that meets the region. That node's links cut the intervals finer, until each is a single node or
// lies outside the region.
//
// Reading one node at a time, the nearest first, is the paper's first strategy: a walk from
// neighbour to neighbour. Reading many at once is its second, the recursive division of the range.
// Here the cuts are made where the long links land, which saves a search for each median.
type listScan struct {
	*op
	scan
	// intervals is the part of the list that remains, in ascending order.
	intervals []*interval
	// end is where the last interval stops. It is empty for the end of the list.
	end label
}

// interval is the part of the list from one linked node up to the first node of the next
// interval.
type interval struct {
	first label
	// resolved means that nothing more needs reading: entries has all of the interval's items that
	// may be in the region.
	resolved bool
	entries  []entry
}

func (r *rdht) scan(o *op, s scan, yield func([]entry) error) error {
	w := &listScan{op: o, scan: s, intervals: []*interval{{}}}
	if err := w.begin(&r.landmarks); err != nil {
		return err
	}
	for yielded := 0; ; {
		for len(w.intervals) > 0 && w.intervals[w.nth(0)].resolved {
			done := w.pop()
			if len(done.entries) == 0 || !s.region.touches(done.first) {
				continue
			}
			if yielded++; yielded == 1 {
				r.landmarks.add(o, done.first)
			}
			o.countFetched(node{entries: done.entries})
			if err := yield(done.entries); err != nil {
				return err
			}
		}
		if len(w.intervals) == 0 {
			return nil
		}
		width := maxInFlight
		if s.sequential {
			width = 1
		} else if s.mayStopEarly {
			// Read ahead by no more nodes than the caller has consumed so far.
			width = min(1+yielded, maxInFlight)
		}
		if err := w.read(w.choose(width)); err != nil {
			return err
		}
		w.trim()
	}
}

// begin makes the first cuts. For a span it searches for the end at which the scan starts. For
// an area it only cuts at the landmarks around each part, and all parts are then approached at
// once.
func (w *listScan) begin(marks *landmarks) error {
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
	for _, n := range finder.visited {
		w.cut(n.label)
		w.resolve(n)
	}
	return nil
}

// nth returns the index of the nth interval in the scan's direction, counting from zero.
func (w *listScan) nth(n int) int {
	if w.reverse {
		return len(w.intervals) - 1 - n
	}
	return n
}

func (w *listScan) pop() *interval {
	i := w.nth(0)
	done := w.intervals[i]
	w.intervals[i] = nil
	if w.reverse {
		w.intervals, w.end = w.intervals[:i], done.first
	} else {
		w.intervals = w.intervals[1:]
	}
	return done
}

func (w *listScan) find(path label) (int, bool) {
	return slices.BinarySearchFunc(w.intervals, path, func(s *interval, l label) int { return comparePaths(s.first, l) })
}

// cut starts a new interval at each of the given linked nodes, unless the scan has passed it.
func (w *listScan) cut(paths ...label) {
	for _, l := range paths {
		if i, found := w.find(l); !found && i > 0 && (w.end.n == 0 || comparePaths(l, w.end) < 0) {
			w.intervals = slices.Insert(w.intervals, i, &interval{first: l})
		}
	}
}

// resolve records the first node of an interval, and cuts at its links. One of those is its
// successor, so the interval then holds only that node.
func (w *listScan) resolve(n node) {
	i, _ := w.find(n.label)
	w.intervals[i].resolved, w.intervals[i].entries = true, n.entries
	w.cut(n.links...)
}

// choose returns the next nodes to read. On the way it resolves, as empty, the intervals that
// lie outside the region.
func (w *listScan) choose(most int) (paths []label) {
	for n := 0; n < len(w.intervals) && len(paths) < most; n++ {
		i, end := w.nth(n), w.end
		if i+1 < len(w.intervals) {
			end = w.intervals[i+1].first
		}
		if s := w.intervals[i]; !s.resolved {
			if s.resolved = !meetsInterval(w.region, s.first, end); !s.resolved {
				paths = append(paths, s.first)
			}
		}
	}
	return paths
}

func (w *listScan) read(paths []label) error {
	type result struct {
		node
		err error
	}
	var err error
	for _, r := range tasks.Map(paths, maxInFlight, func(l label) result {
		n, err := w.getLinked(l)
		return result{n, err}
	}) {
		if err = cmp.Or(err, r.err); err == nil {
			w.resolve(r.node)
		}
	}
	return err
}

// trim keeps the intervals within maxIntervals by joining the farthest into one, which is cut
// again when the scan reaches it.
func (w *listScan) trim() {
	if len(w.intervals) <= maxIntervals {
		return
	}
	from, to := maxIntervals-1, len(w.intervals)
	if w.reverse {
		from, to = 0, len(w.intervals)-maxIntervals+1
	}
	w.intervals = slices.Replace(w.intervals, from, to, &interval{first: w.intervals[from].first})
}

// meetsInterval reports whether a path from first up to end may be in the region. It can be
// wrong only by returning true. An empty label leaves that side open.
func meetsInterval(r region, first, end label) bool {
	if s, ok := r.(span); ok {
		return compareSubtrees(first, s.hi) <= 0 && compareSubtrees(end, s.lo) >= 0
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
	return first.n > 0 && r.touches(first) || meets(first.prefix(commonLen(first, end)))
}
