package rangeindex

import (
	"cmp"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/bodyio/whole"
)

// maxSplice is the most new nodes that one put links into the list.
const maxSplice = 1024

// pathEdits is the edits of one path, which all go in one node.
type pathEdits struct {
	path  label
	edits []*edit
	// draft is the generation of this writer's own draft at the path, from an attempt that
	// certainly failed and so may be overwritten. It is zero if there is none.
	draft michord.Generation
}

// insertion is one update of an RDHT.
type insertion struct {
	*op
	landmarks *landmarks
	// searches owns the goroutines that run insert.
	searches *errgroup.Group
	// writeSlots is a semaphore for the goroutines that those start in turn, to write nodes.
	writeSlots chan struct{}
}

func (r *rdht) update(o *op, edits []*edit) error {
	var inserts []pathEdits
	for len(edits) > 0 {
		path := edits[0].path
		same := editsIn(edits, span{path, path})
		inserts, edits = append(inserts, pathEdits{path: path, edits: same}), edits[len(same):]
	}
	searches, ctx := errgroup.WithContext(o.ctx)
	searches.SetLimit(maxInFlight)
	in := &insertion{o.with(ctx), &r.landmarks, searches, make(chan struct{}, maxInFlight)}
	searches.Go(func() error { return in.insert(inserts, nil) })
	err := searches.Wait()
	if o.dropped.Load() && o.wrote.Load() {
		// Delete the drafts that were written after the drop.
		_ = purge(o.ctx, o.store, o.prefix)
	}
	return err
}

// insert adds sorted paths to the list. It first adds the middle one, together with those that
// fall in the same gap between two linked nodes. It then adds the paths on either side
// concurrently. Those now fall in different gaps, so they do not race. The search may start
// from any of the known nodes, which are sorted.
func (in *insertion) insert(inserts []pathEdits, known []label) error {
	if len(inserts) == 0 {
		return nil
	}
	middle, most := len(inserts)/2, maxSplice
	path := inserts[middle].path
	known = slices.Concat(inAndAround(known, span{inserts[0].path, inserts[len(inserts)-1].path}), in.landmarks.around(span{path, path}))
	var from, to int
	err := whole.Retry(in.ctx, func() error {
		s := newSeeker(in.op, path, true, known)
		defer func() { known = sortedPaths(s.known) }()
		before, err := s.seek()
		if err != nil {
			return err
		}
		if before.label == path {
			from, to = middle, middle+1
			return in.replace(before, inserts[middle].edits)
		}
		from, to = sharingGap(inserts, middle, most, before)
		// Halve the next attempt, or a long splice could lose the race to short ones for ever.
		most = (to - from + 1) / 2
		return in.splice(s, before, inserts[from:to])
	})
	if err != nil {
		return err
	}
	in.landmarks.add(in.op, path)
	left := func() error { return in.insert(inserts[:from], known) }
	if from > 0 && !in.searches.TryGo(left) {
		if err := left(); err != nil {
			return err
		}
	}
	return in.insert(inserts[to:], known)
}

// sharingGap returns the range of inserts, around the middle one, that lie between the node
// before and its successor. The range is no longer than most.
func sharingGap(inserts []pathEdits, middle, most int, before node) (from, to int) {
	from, to = middle, middle+1
	for middle-from < most/2 && from > 0 && comparePaths(inserts[from-1].path, before.label) > 0 {
		from--
	}
	after := before.successor()
	for to-from < most && to < len(inserts) && (after.n == 0 || comparePaths(inserts[to].path, after) < 0) {
		to++
	}
	return from, to
}

// replace makes edits in a node that is already linked.
func (in *insertion) replace(n node, edits []*edit) error {
	_, err := in.updateLinked(n, func(n *node) error {
		var changed bool
		if n.entries, changed = applyEdits(n.entries, edits, time.Now()); !changed {
			return errUnchanged
		}
		return nil
	})
	return err
}

// parallel runs work concurrently for each index below count. It starts no more after one has
// failed.
func (in *insertion) parallel(count int, work func(i int) error) error {
	group, ctx := errgroup.WithContext(in.ctx)
	for i := range count {
		select {
		case in.writeSlots <- struct{}{}:
			group.Go(func() error {
				defer func() { <-in.writeSlots }()
				return work(i)
			})
		case <-ctx.Done():
			return cmp.Or(group.Wait(), whole.ContextError(ctx))
		}
	}
	return group.Wait()
}
