package rangeindex

import (
	"cmp"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/bodyio/whole"
)

// maxSplice is the most nodes that one put links.
const maxSplice = 1024

// arrival is the edits of one path.
type arrival struct {
	path  label
	edits []*edit
	// draft is the generation of a draft at this path that will never be linked,
	// or zero if none is known.
	draft michord.Generation
}

// insertion is one update of an RDHT.
type insertion struct {
	*op
	landmarks *landmarks
	// searches owns the goroutines that place arrivals.
	searches *errgroup.Group
	// pens bounds the goroutines that they start in turn, to write nodes.
	pens chan struct{}
}

func (r *rdht) update(o *op, edits []*edit) error {
	var arrivals []arrival
	for len(edits) > 0 {
		path := edits[0].path
		same := editsIn(edits, span{path, path})
		arrivals, edits = append(arrivals, arrival{path: path, edits: same}), edits[len(same):]
	}
	searches, ctx := errgroup.WithContext(o.ctx)
	searches.SetLimit(window)
	in := &insertion{o.with(ctx), &r.landmarks, searches, make(chan struct{}, window)}
	searches.Go(func() error { return in.place(arrivals, nil) })
	err := searches.Wait()
	if o.dropped.Load() && o.wrote.Load() {
		_ = purge(o.ctx, o.store, o.prefix) // drafts that came too late for the drop
	}
	return err
}

// place puts the middle arrival in the list, with those that share its gap, and
// then the ones on either side. These fall in different gaps, so they do not race.
// It may start from any of the known nodes, which are in order.
func (in *insertion) place(arrivals []arrival, known []label) error {
	if len(arrivals) == 0 {
		return nil
	}
	middle, most := len(arrivals)/2, maxSplice
	path := arrivals[middle].path
	known = slices.Concat(flanking(known, span{arrivals[0].path, arrivals[len(arrivals)-1].path}), in.landmarks.around(span{path, path}))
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
			return in.replace(before, arrivals[middle].edits)
		}
		from, to = sharingGap(arrivals, middle, most, before)
		// A long splice could lose to short ones for ever.
		most = (to - from + 1) / 2
		return in.splice(s, before, arrivals[from:to])
	})
	if err != nil {
		return err
	}
	in.landmarks.add(in.op, path)
	left := func() error { return in.place(arrivals[:from], known) }
	if from > 0 && !in.searches.TryGo(left) {
		if err := left(); err != nil {
			return err
		}
	}
	return in.place(arrivals[to:], known)
}

// sharingGap bounds up to most arrivals, about the middle one, that lie between a
// node and its successor.
func sharingGap(arrivals []arrival, middle, most int, before node) (from, to int) {
	from, to = middle, middle+1
	for middle-from < most/2 && from > 0 && comparePaths(arrivals[from-1].path, before.label) > 0 {
		from--
	}
	after := before.successor()
	for to-from < most && to < len(arrivals) && (after.n == 0 || comparePaths(arrivals[to].path, after) < 0) {
		to++
	}
	return from, to
}

// replace makes edits in a linked node.
func (in *insertion) replace(n node, edits []*edit) error {
	_, err := in.amend(n, func(n *node) error {
		var changed bool
		if n.entries, changed = edited(n.entries, edits, time.Now()); !changed {
			return errUnchanged
		}
		return nil
	})
	return err
}

// all does count pieces of work at once. It starts no more after one has failed.
func (in *insertion) all(count int, work func(i int) error) error {
	group, ctx := errgroup.WithContext(in.ctx)
	for i := range count {
		select {
		case in.pens <- struct{}{}:
			group.Go(func() error {
				defer func() { <-in.pens }()
				return work(i)
			})
		case <-ctx.Done():
			return cmp.Or(group.Wait(), whole.GivenUp(ctx))
		}
	}
	return group.Wait()
}
