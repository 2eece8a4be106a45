package rangeindex

import (
	"time"

	"github.com/michord/michord/internal/bodyio/whole"
	"github.com/michord/michord/internal/tasks"
)

// probe gets the node at l, and deals with any split or merge that it is part of. It never
// returns a frozen node.
//
// A reader writes nothing. It sees a frozen node as a leaf until the merge commits, and as a
// tombstone after that, and it may be given a marker. A writer needs an open leaf, so probe
// waits for the split or merge to end, and finishes it if its initiator does not.
func (t *trie) probe(o *op, l label, p purpose) (node, error) {
	for {
		began := time.Now()
		n, err := t.get(o, l)
		// A merging parent closes no leaf by itself, and a reader can use a split's marker as it is.
		usable := !n.inTransition() || n.state == merging && p != repairing || n.state == splitting && p == reading
		if err != nil || usable {
			return n, err
		}
		rtt := time.Since(began)
		var parent node
		if n.state == frozen {
			if parent, err = t.get(o, l.parent()); err != nil {
				return n, err
			}
			switch {
			case n.mergedInto(parent):
				if p == repairing {
					err = t.unfreeze(o, n, parent)
				}
				return node{label: l, generation: n.generation, state: tombstone, era: n.era}, err
			case p == reading:
				n.state = leaf
				return n, nil
			}
		}
		if moved, err := t.awaitChange(o, n, rtt); err != nil {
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
			// The merge that froze n was aborted.
			err = t.unfreeze(o, n, parent)
		}
		if err != nil {
			return n, err
		}
	}
}

// awaitChange gives the initiator of a split or merge about the time that it needs to finish,
// and reports whether the node has changed. rtt is how long a get takes. Helping sooner would
// be safe, but would waste puts.
func (t *trie) awaitChange(o *op, n node, rtt time.Duration) (bool, error) {
	const (
		tripsToFinish = 12
		nodesInTrip   = 4
		maxPatience   = 5 * time.Second
	)
	rtts := tripsToFinish
	if n.state == splitting {
		rtts += n.shape.size() / nodesInTrip
	}
	timeout := min(rtt*time.Duration(rtts), maxPatience)
	for pause := 2 * rtt; timeout > 0; timeout, pause = timeout-pause, 2*pause {
		if !tasks.Sleep(o.ctx, min(pause, timeout)) {
			return false, whole.ContextError(o.ctx)
		}
		if now, err := t.get(o, n.label); err != nil || now.generation != n.generation {
			return true, err
		}
	}
	return false, nil
}
