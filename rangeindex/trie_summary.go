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

// The interior nodes of every eighth level are summary nodes: writers keep in each the shape of
// the levels below it. So a search with an empty cache descends eight levels in a round, and a
// writer updates the root only when the top eight levels change. A summary is only a hint.
const (
	summaryLevels = 8
	// maxHintNodes bounds a summary, so that its node is small enough to be stored inline, in the
	// object's pointer.
	maxHintNodes = 1 << 10
)

// summaryAbove returns the depth of the nearest summary node at or above depth.
func (t *trie) summaryAbove(depth int) int { return depth - (depth-t.top.n)%summaryLevels }

// trustedLevels returns how many levels of a node's shape are kept up to date. Deeper levels
// show the trie as it was when the node was written.
func (t *trie) trustedLevels(n node) int {
	switch {
	case n.state == splitting:
		return maxPlanNodes
	case t.summaryAbove(n.label.n) == n.label.n:
		return summaryLevels
	}
	return 0
}

// shapeChanges collects the splits and merges that an operation has made, by the summary node
// that must record them.
type shapeChanges struct {
	// mu guards changes.
	mu      sync.Mutex
	changes map[nodeAddr][]shapeChange
}

// shapeChange says that the subtree at a label has a new shape.
type shapeChange struct {
	label label
	shape *shape
}

// noteShapeChange records the new shape of the subtree at l, for updateSummaries.
func (o *op) noteShapeChange(t *trie, l label, now *shape) {
	if l == t.top || o.options.NoHints {
		return
	}
	o.reshapes.mu.Lock()
	defer o.reshapes.mu.Unlock()
	if o.reshapes.changes == nil {
		o.reshapes.changes = map[nodeAddr][]shapeChange{}
	}
	at := nodeAddr{t, l.prefix(t.summaryAbove(l.n - 1))}
	o.reshapes.changes[at] = append(o.reshapes.changes[at], shapeChange{l, now})
}

// updateSummaries writes the operation's changes of shape to the summary nodes. Summaries are
// only hints, so it ignores errors.
func (o *op) updateSummaries() {
	const tries = 3
	o.reshapes.mu.Lock()
	changes := o.reshapes.changes
	o.reshapes.changes = nil
	o.reshapes.mu.Unlock()
	tasks.Map(slices.Collect(maps.Keys(changes)), maxInFlight, func(at nodeAddr) (err error) {
		for range tries {
			if err = at.updateSummary(o, changes[at]); !errors.Is(err, michord.ErrCondition) {
				break
			}
		}
		return err
	})
}

// updateSummary makes one attempt to apply changes to the summary node at this address.
func (at nodeAddr) updateSummary(o *op, changes []shapeChange) error {
	summary, err := at.get(o, at.label)
	if err != nil || summary.state != interior {
		return err
	}
	updated := cmp.Or(summary.shape, new(shape))
	for _, c := range changes {
		subtree, _ := updated.makePath(c.label, at.label.n)
		*subtree = *c.shape.summary()
	}
	summary.shape = updated.summary()
	_, err = at.put(o, summary)
	return err
}
