package rangeindex

import (
	"cmp"
	"errors"
	"maps"
	"slices"
	"sync"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/tasks"
)

// The interior nodes of every eighth level are the atlas: writers keep in each the
// shape of the levels below it. So a search with no hints goes down eight levels
// in a round, and a writer touches the root only when those levels change.
const (
	atlasLevels = 8
	// maxHintNodes keeps an interior node small enough to live in its pointer.
	maxHintNodes = 1 << 10
)

// atlasAbove is the depth of the last atlas node at or above depth.
func (t *trie) atlasAbove(depth int) int { return depth - (depth-t.top.n)%atlasLevels }

// kept is how many levels of a node's hint are kept up to date. The rest shows the
// trie as it was when they were written.
func (t *trie) kept(n node) int {
	switch {
	case n.state == splitting:
		return maxPlanNodes
	case t.atlasAbove(n.label.n) == n.label.n:
		return atlasLevels
	}
	return 0
}

// news is the changes of shape that an operation has yet to chart, by atlas node.
type news struct {
	mu      sync.Mutex
	changes map[address][]reshaping
}

type reshaping struct {
	label label
	shape *shape
}

func (o *op) reshaped(t *trie, l label, now *shape) {
	if l == t.top || o.options.NoHints {
		return
	}
	o.news.mu.Lock()
	defer o.news.mu.Unlock()
	if o.news.changes == nil {
		o.news.changes = map[address][]reshaping{}
	}
	at := address{t, l.prefix(t.atlasAbove(l.n - 1))}
	o.news.changes[at] = append(o.news.changes[at], reshaping{l, now})
}

// chart writes the news to the atlas. That is only a hint, so errors are let go.
func (o *op) chart() {
	const tries = 3
	o.news.mu.Lock()
	changes := o.news.changes
	o.news.changes = nil
	o.news.mu.Unlock()
	tasks.Map(slices.Collect(maps.Keys(changes)), window, func(at address) (err error) {
		for range tries {
			if err = at.chart(o, changes[at]); !errors.Is(err, michord.ErrCondition) {
				break
			}
		}
		return err
	})
}

func (at address) chart(o *op, changes []reshaping) error {
	atlas, err := at.get(o, at.label)
	if err != nil || atlas.state != interior {
		return err
	}
	charted := cmp.Or(atlas.shape, new(shape))
	for _, c := range changes {
		place, _ := charted.reach(c.label, at.label.n)
		*place = *c.shape.summary()
	}
	atlas.shape = charted.summary()
	_, err = at.put(o, atlas)
	return err
}
