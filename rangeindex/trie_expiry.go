package rangeindex

import (
	"time"

	"github.com/michord/michord/internal/tasks"
)

// expiryCollector remembers a few of a scan's leaves in which at least half of the items have
// expired, so that the scan can clean them afterwards. No writer may ever come to those
// leaves.
type expiryCollector struct{ stale []visit }

// take returns the entries that a scan wants from a leaf, and remembers the leaf if it needs
// cleaning.
func (g *expiryCollector) take(o *op, v visit) []entry {
	const maxStale = 8
	o.countFetched(v.node)
	if o.spec.TTL > 0 && len(g.stale) < maxStale && v.node.generation != 0 {
		if live, changed := applyEdits(v.node.entries, nil, time.Now()); changed && len(live) <= len(v.node.entries)/2 {
			g.stale = append(g.stale, v)
		}
	}
	return v.entries()
}

// collect rewrites the remembered leaves without their expired items. It ignores errors.
func (g *expiryCollector) collect(o *op) {
	defer o.updateSummaries()
	tasks.Map(g.stale, len(g.stale), func(v visit) error {
		n, err := v.probe(o, v.node.label, writing)
		if err == nil && n.state == leaf {
			_, err = v.rewrite(o, n, nil, nil)
		}
		return err
	})
}
