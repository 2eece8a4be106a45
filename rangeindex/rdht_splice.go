package rangeindex

import (
	"errors"
	"iter"
	"maps"
	"slices"
	"time"

	"github.com/michord/michord"
)

// splice adds nodes between before and its successor. It writes them as a chain of drafts, and
// then links them all by one conditional put on before, which is the commit point. A writer
// that crashes sooner leaves only drafts, which no search sees. One that crashes later leaves
// a valid list that lacks a few shortcuts.
//
// It returns michord.ErrCondition if another writer has changed the gap.
func (in *insertion) splice(s *seeker, before node, inserts []pathEdits) error {
	top := 0
	for _, a := range inserts {
		top = max(top, height(a.path))
	}
	left, right, err := s.findSkipPointers(top)
	if err != nil {
		return err
	}
	start := s.visited[0].label
	drafts, inward := buildDrafts(inserts, left, right, start)
	if before, err = in.writeDrafts(before, inserts, drafts); err != nil {
		return err
	}
	_, err = in.updatePredecessor(before, func(n *node) { n.addLinks(append(inward[n.label], inserts[0].path)...) })
	if err != nil {
		if errors.Is(err, michord.ErrUncertain) {
			for i := range inserts {
				// The put may still take effect and link it.
				inserts[i].draft = 0
			}
		}
		return err
	}
	delete(inward, before.label)
	in.addShortcuts(s, inward)
	s.addKnown([]label{drafts[0].label, drafts[len(drafts)-1].label})
	return nil
}

// buildDrafts makes the drafts for a gap that has the given skip pointers on its sides. Each
// draft links to its two neighbours at every height up to its own, and to the start of the
// search, which is the paper's long pointer.
//
// Links run both ways, so it also returns inward: the links to add to nodes that are already
// linked.
func buildDrafts(inserts []pathEdits, left, right skipPointers, start label) (drafts []node, inward map[label][]label) {
	drafts, inward = make([]node, len(inserts)), map[label][]label{}
	for i, a := range inserts {
		entries, _ := applyEdits(nil, a.edits, time.Time{})
		drafts[i] = node{label: a.path, state: leaf, entries: entries, links: []label{start}}
		inward[start] = append(inward[start], a.path)
	}
	thread := func(outer skipPointers, away iter.Seq2[int, pathEdits], hasHead bool) {
		near := outer
		for i, a := range away {
			levels := height(a.path) + 1
			drafts[i].addLinks(near[:levels]...)
			for h, l := range near[:levels] {
				if l == outer[h] && (l.n > 0 || hasHead) {
					inward[l] = append(inward[l], a.path)
				}
			}
			near.setNearest(a.path)
		}
	}
	thread(left, slices.All(inserts), true)
	thread(right, slices.Backward(inserts), false)
	return drafts, inward
}

// writeDrafts stores the drafts that are to follow the node before, and returns the latest version
// of that node.
//
// An object may already exist under a draft's name. It is another writer's draft, and that writer
// may have crashed, or may be about to link a chain that runs through it. To overwrite it safely,
// this writer reads its generation, then raises the era of before, and only then replaces that
// generation. The era rises only if the successor of before is unchanged, which proves that the
// draft was not linked. It also fences the other writer, whose linking put requires the old era.
// Only a draft's own writer ever links it, so a writer may overwrite its own drafts freely.
func (in *insertion) writeDrafts(before node, inserts []pathEdits, drafts []node) (node, error) {
	write := func(i int, over michord.Generation) error {
		drafts[i].generation = over
		written, err := in.put(drafts[i].label.name(), drafts[i])
		if err == nil {
			inserts[i].draft = written.generation
		}
		return err
	}
	blocked, otherGenerations := make([]bool, len(drafts)), make([]michord.Generation, len(drafts))
	err := in.parallel(len(drafts), func(i int) error {
		if err := write(i, inserts[i].draft); !errors.Is(err, michord.ErrCondition) {
			return err
		}
		other, err := in.get(drafts[i].label.name())
		blocked[i], otherGenerations[i] = true, other.generation
		return err
	})
	if err != nil || !slices.Contains(blocked, true) {
		return before, err
	}
	if before, err = in.updatePredecessor(before, func(n *node) { n.era++ }); err != nil {
		return before, err
	}
	return before, in.parallel(len(drafts), func(i int) error {
		if !blocked[i] {
			return nil
		}
		return write(i, otherGenerations[i])
	})
}

// updatePredecessor changes the node before, provided that its successor and its era are as
// they were when it was read. Otherwise it returns michord.ErrCondition. A new value or a new
// shortcut in that node does not conflict with a splice.
func (in *insertion) updatePredecessor(before node, change func(*node)) (node, error) {
	return in.updateLinked(before, func(n *node) error {
		if n.successor() != before.successor() || n.era != before.era {
			return michord.ErrCondition.Errorf("another writer is inserting after %q", in.prefix+n.label.name())
		}
		change(n)
		return nil
	})
}

// addShortcuts adds links to linked nodes. It ignores failures, since the items are in the
// index by now, and no answer depends on a shortcut.
func (in *insertion) addShortcuts(s *seeker, pointers map[label][]label) {
	sources := slices.Collect(maps.Keys(pointers))
	_ = in.parallel(len(sources), func(i int) (err error) {
		n, ok := s.visitedNode(sources[i])
		if !ok {
			n, err = in.getLinked(sources[i])
		}
		if err == nil {
			_, _ = in.updateLinked(n, func(n *node) error {
				if !n.addLinks(pointers[n.label]...) {
					return errUnchanged
				}
				return nil
			})
		}
		return nil
	})
}
