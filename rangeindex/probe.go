package rangeindex

import (
	"time"

	"github.com/michord/michord/internal/bodyio/whole"
	"github.com/michord/michord/internal/tasks"
)

// probe gets the node at l, and never returns it frozen. A reader has that as a
// leaf or as vacant, and may get a marker. For a writer, probe first sees a split
// or a freeze to its end.
func (t *trie) probe(o *op, l label, p purpose) (node, error) {
	for {
		began := time.Now()
		n, err := t.get(o, l)
		if err != nil || !n.inTransition() || n.state == merging && p != repairing || n.state == splitting && p == reading {
			return n, err
		}
		trip := time.Since(began)
		var parent node
		if n.state == frozen {
			if parent, err = t.get(o, l.parent()); err != nil {
				return n, err
			}
			switch {
			case n.mergedInto(parent):
				if p == repairing {
					err = t.release(o, n, parent)
				}
				return node{label: l, generation: n.generation, state: vacant, era: n.era}, err
			case p == reading:
				n.state = leaf
				return n, nil
			}
		}
		if moved, err := t.await(o, n, trip); err != nil {
			return n, err
		} else if moved {
			continue
		}
		switch {
		case n.state == splitting:
			_, err = t.finishSplit(o, n, n.entries)
		case n.state == merging:
			_, err = t.finishMerge(o, n)
		case parent.generation == n.merge:
			_, err = t.finishMerge(o, parent)
		default:
			err = t.release(o, n, parent)
		}
		if err != nil {
			return n, err
		}
	}
}

// await gives the author of a transition about the time that it needs, where a get
// takes a trip, and reports whether the node has changed. Helping too soon only
// wastes puts.
func (t *trie) await(o *op, n node, trip time.Duration) (bool, error) {
	const (
		tripsToFinish = 12
		nodesInTrip   = 4
		maxPatience   = 5 * time.Second
	)
	trips := tripsToFinish
	if n.state == splitting {
		trips += n.shape.size() / nodesInTrip
	}
	patience := min(trip*time.Duration(trips), maxPatience)
	for pause := 2 * trip; patience > 0; patience, pause = patience-pause, 2*pause {
		if !tasks.Sleep(o.ctx, min(pause, patience)) {
			return false, whole.GivenUp(o.ctx)
		}
		if now, err := t.get(o, n.label); err != nil || now.generation != n.generation {
			return true, err
		}
	}
	return false, nil
}
