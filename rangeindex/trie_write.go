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

// write makes the tasks' edits. Each leaf takes all of its edits in one conditional put, and
// edits that lose a race are retried from the search. strip is called for each trie that is
// found stripped.
func (o *op) write(work []*trieTask, strip func(*trie)) error {
	defer o.updateSummaries()
	return whole.Retry(o.ctx, func() error {
		for {
			left, err := o.writeOnce(work, strip)
			// In an index with a time to live, owners add their items again regularly. So a writer
			// may replace a lost node without waiting for a repair.
			var missing *missingNodeError
			if errors.As(err, &missing) && o.spec.TTL > 0 {
				err = missing.replace(o)
			}
			work = left
			if err != nil || len(work) == 0 {
				return err
			}
		}
	})
}

// writeOnce finds the leaves for the tasks' edits and rewrites them. It returns tasks for the
// edits that it could not make.
func (o *op) writeOnce(work []*trieTask, strip func(*trie)) (left []*trieTask, err error) {
	cells := make([]cell, len(work))
	for i, p := range work {
		cells[i] = p.cell(commonPrefixOf(p.edits))
	}
	var mu sync.Mutex
	var worst error
	made := map[*trie]map[*edit]bool{}
	var writers errgroup.Group
	writers.SetLimit(maxInFlight)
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
			worst = preferRealError(worst, err)
			return nil
		})
		return nil
	})
	// The writers record their errors in worst.
	_ = writers.Wait()
	for _, p := range work {
		if edits := slices.DeleteFunc(slices.Clone(p.edits), func(e *edit) bool { return made[p.trie][e] }); len(edits) > 0 {
			left = append(left, p.writing(edits))
		}
	}
	if len(left) > 0 && len(made) == 0 && err == nil {
		err = errors.New("a node is interior where a path ends: remove it, and repair the index")
	}
	return left, preferRealError(err, worst)
}

// preferRealError returns one of two errors. It prefers any other error to
// michord.ErrCondition, which only means a lost race.
func preferRealError(a, b error) error {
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
	entries, changed := applyEdits(n.entries, edits, time.Now())
	switch {
	case t.strips && o.spec.overflows(entries, n.label):
		n.state, entries = stripped, nil
	case !changed && len(edits) > 0:
		return edits, nil
	case o.spec.mustSplit(entries):
		return t.split(o, n, edits, entries)
	case !changed:
		t.merge(o, n, o.spec.maxLevels(edits))
		return nil, nil
	}
	shrank := len(entries) < len(n.entries)
	n.entries = entries
	if !t.sparse {
		n.threads = t.hints.threads(n.label, n.threads)
	}
	n, err := t.put(o, n)
	if err != nil {
		return nil, err
	}
	if shrank && n.state == leaf {
		t.merge(o, n, o.spec.maxLevels(edits))
	}
	return edits, nil
}

// fits reports whether one leaf may hold entries.
func (s Spec) fits(entries []entry) bool {
	return len(entries) <= s.Block && sizeOf(entries) <= maxLeafBytes
}

// mustSplit reports whether a leaf with these entries must split. It is false if they all have
// one path, since no split could separate them.
func (s Spec) mustSplit(entries []entry) bool {
	return !s.fits(entries) && entries[0].path != entries[len(entries)-1].path
}

// maxLevels returns how many levels a write of these edits may split or merge.
func (s Spec) maxLevels(edits []*edit) int {
	if s.Staggered && len(edits) > 0 {
		return len(edits)
	}
	return maxPlanNodes
}
