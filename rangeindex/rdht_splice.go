package rangeindex

import (
	"errors"
	"iter"
	"maps"
	"slices"
	"time"

	"github.com/michord/michord"
)

// splice adds nodes between before and its successor. It writes them as a chain
// of drafts, and links them all by one conditional put on before. A writer that
// dies sooner leaves only drafts, and one that dies later leaves a sound list
// that lacks a few shortcuts.
//
// It returns michord.ErrCondition if another writer has taken the gap.
func (in *insertion) splice(s *seeker, before node, arrivals []arrival) error {
	top := 0
	for _, a := range arrivals {
		top = max(top, height(a.path))
	}
	left, right, err := s.climb(top)
	if err != nil {
		return err
	}
	start := s.trail[0].label
	drafts, inward := chain(arrivals, left, right, start)
	if before, err = in.writeDrafts(before, arrivals, drafts); err != nil {
		return err
	}
	_, err = in.amendGap(before, func(n *node) { n.point(append(inward[n.label], arrivals[0].path)...) })
	if err != nil {
		if errors.Is(err, michord.ErrUncertain) {
			for i := range arrivals {
				arrivals[i].draft = 0 // it may yet be linked
			}
		}
		return err
	}
	delete(inward, before.label)
	in.addShortcuts(s, inward)
	s.hear([]label{drafts[0].label, drafts[len(drafts)-1].label})
	return nil
}

// chain makes the drafts for a gap that has these stairs on its sides. Each points
// at its two neighbours of every height up to its own, and at the start of the
// search, which is the paper's long pointer.
//
// Pointers run both ways, so it also returns those that linked nodes are to gain.
func chain(arrivals []arrival, left, right stairs, start label) (drafts []node, inward map[label][]label) {
	drafts, inward = make([]node, len(arrivals)), map[label][]label{}
	for i, a := range arrivals {
		entries, _ := edited(nil, a.edits, time.Time{})
		drafts[i] = node{label: a.path, state: leaf, entries: entries, links: []label{start}}
		inward[start] = append(inward[start], a.path)
	}
	thread := func(outer stairs, away iter.Seq2[int, arrival], hasHead bool) {
		near := outer
		for i, a := range away {
			levels := height(a.path) + 1
			drafts[i].point(near[:levels]...)
			for h, l := range near[:levels] {
				if l == outer[h] && (l.n > 0 || hasHead) {
					inward[l] = append(inward[l], a.path)
				}
			}
			near.pass(a.path)
		}
	}
	thread(left, slices.All(arrivals), true)
	thread(right, slices.Backward(arrivals), false)
	return drafts, inward
}

// writeDrafts stores the drafts of the gap after before, and returns that node as
// it then is.
//
// An object in the way is another's draft, whose author may be dead, or may be
// about to link a chain that runs through it. So the writer reads its generation,
// raises the era of before, and only then replaces it. Raising the era proves
// that the draft was not linked, and stops its author from ever linking it. No
// draft is linked but by its author, so a writer's own need none of this.
func (in *insertion) writeDrafts(before node, arrivals []arrival, drafts []node) (node, error) {
	write := func(i int, over michord.Generation) error {
		drafts[i].generation = over
		written, err := in.put(drafts[i].label.name(), drafts[i])
		if err == nil {
			arrivals[i].draft = written.generation
		}
		return err
	}
	blocked, rivals := make([]bool, len(drafts)), make([]michord.Generation, len(drafts))
	err := in.all(len(drafts), func(i int) error {
		if err := write(i, arrivals[i].draft); !errors.Is(err, michord.ErrCondition) {
			return err
		}
		rival, err := in.get(drafts[i].label.name())
		blocked[i], rivals[i] = true, rival.generation
		return err
	})
	if err != nil || !slices.Contains(blocked, true) {
		return before, err
	}
	if before, err = in.amendGap(before, func(n *node) { n.era++ }); err != nil {
		return before, err
	}
	return before, in.all(len(drafts), func(i int) error {
		if !blocked[i] {
			return nil
		}
		return write(i, rivals[i])
	})
}

// amendGap changes before, provided that its successor and its era are still the
// same. A new value or a new shortcut there does not spoil a splice.
func (in *insertion) amendGap(before node, change func(*node)) (node, error) {
	return in.amend(before, func(n *node) error {
		if n.successor() != before.successor() || n.era != before.era {
			return michord.ErrCondition.Errorf("another writer is inserting after %q", in.prefix+n.label.name())
		}
		change(n)
		return nil
	})
}

// addShortcuts gives linked nodes pointers to others. It ignores failures, since
// the items are in the index by now, and no answer depends on a shortcut.
func (in *insertion) addShortcuts(s *seeker, pointers map[label][]label) {
	sources := slices.Collect(maps.Keys(pointers))
	_ = in.all(len(sources), func(i int) (err error) {
		n, ok := s.recall(sources[i])
		if !ok {
			n, err = in.follow(sources[i])
		}
		if err == nil {
			_, _ = in.amend(n, func(n *node) error {
				if !n.point(pointers[n.label]...) {
					return errUnchanged
				}
				return nil
			})
		}
		return nil
	})
}
