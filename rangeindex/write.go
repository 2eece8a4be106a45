package rangeindex

import (
	"cmp"
	"errors"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/bodyio/whole"
)

// write makes the edits of some parts. Each leaf takes all of its edits in one
// conditional put, and those that lose a race go round again.
func (o *op) write(parts []*part, strip func(*trie)) error {
	defer o.chart()
	return whole.Retry(o.ctx, func() error {
		for {
			left, err := o.writeOnce(parts, strip)
			// Soft state is lost by design, and its writers put it back.
			var hole *holeError
			if errors.As(err, &hole) && o.spec.TTL > 0 {
				err = hole.mend(o)
			}
			if parts = left; err != nil || len(parts) == 0 {
				return err
			}
		}
	})
}

// writeOnce walks to the parts' leaves and rewrites them, and returns what is left to do.
func (o *op) writeOnce(parts []*part, strip func(*trie)) (left []*part, err error) {
	cells := make([]cell, len(parts))
	for i, p := range parts {
		cells[i] = p.cell(fork(p.edits))
	}
	var mu sync.Mutex
	var worst error
	made := map[*trie]map[*edit]bool{}
	var writers errgroup.Group
	writers.SetLimit(window)
	err = (&walk{op: o, purpose: writing}).run(cells, func(v visit) error {
		writers.Go(func() error {
			done, err := v.rewrite(o, v.node, editsIn(v.edits, v.span), strip)
			mu.Lock()
			defer mu.Unlock()
			if made[v.trie] == nil {
				made[v.trie] = make(map[*edit]bool, len(done))
			}
			for _, e := range done {
				made[v.trie][e] = true
			}
			worst = worse(worst, err)
			return nil
		})
		return nil
	})
	_ = writers.Wait() // they return no errors
	for _, p := range parts {
		if edits := slices.DeleteFunc(slices.Clone(p.edits), func(e *edit) bool { return made[p.trie][e] }); len(edits) > 0 {
			left = append(left, p.writing(edits))
		}
	}
	if len(left) > 0 && len(made) == 0 && err == nil {
		err = errors.New("a node is interior where a path ends: remove it, and repair the index")
	}
	return left, worse(err, worst)
}

// worse prefers any other error to a lost race.
func worse(a, b error) error {
	if errors.Is(a, michord.ErrCondition) {
		return cmp.Or(b, a)
	}
	return cmp.Or(a, b)
}

// rewrite makes edits in the leaf n, drops what has expired, and splits or merges
// as need be. It returns the edits that it has made.
func (t *trie) rewrite(o *op, n node, edits []*edit, strip func(*trie)) ([]*edit, error) {
	if n.state == stripped {
		strip(t)
		return edits, nil
	}
	entries, changed := edited(n.entries, edits, time.Now())
	switch {
	case t.strips && o.spec.overflows(entries, n.label):
		n.state, entries = stripped, nil
	case !changed && len(edits) > 0:
		return edits, nil
	case o.spec.splits(entries):
		return t.split(o, n, edits, entries)
	case !changed:
		t.merge(o, n, o.spec.levels(edits))
		return nil, nil
	}
	shrank := len(entries) < len(n.entries)
	if n.entries = entries; !t.sparse {
		n.threads = t.hints.threads(n.label, n.threads)
	}
	n, err := t.put(o, n)
	if err != nil {
		return nil, err
	}
	if shrank && n.state == leaf {
		t.merge(o, n, o.spec.levels(edits))
	}
	return edits, nil
}

// fits reports whether one leaf may hold entries.
func (s Spec) fits(entries []entry) bool {
	return len(entries) <= s.Block && sizeOf(entries) <= maxLeafBytes
}

// splits is false for any number of entries on one path, which no split can part.
func (s Spec) splits(entries []entry) bool {
	return !s.fits(entries) && entries[0].path != entries[len(entries)-1].path
}

// levels is how many a write may split or merge.
func (s Spec) levels(edits []*edit) int {
	if s.Staggered && len(edits) > 0 {
		return len(edits)
	}
	return maxPlanNodes
}
