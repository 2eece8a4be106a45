package rangeindex

import (
	"cmp"
	"context"
	"errors"
	"strings"

	"golang.org/x/sync/errgroup"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/bodyio/whole"
)

// forest is a structure that is made of tries, and so can be repaired.
type forest interface {
	// tries yields each that has an object, with no hints.
	tries(o *op, each func(*trie) error) error
}

// Repaired is the result of a repair.
type Repaired struct {
	// Lost is how many leaves were missing. Their items have to be added again.
	Lost int `json:"lost"`
}

// Repair reads the whole index, finishes any splits and merges that were left half done,
// removes expired items, and replaces any node whose object is missing. An RDHT refuses, with
// michord.ErrInvalid.
//
// It is only necessary after an object has been lost. It is safe to run while others use the
// index.
func (x *Index) Repair(ctx context.Context) (repaired Repaired, err error) {
	f, ok := x.structure.(forest)
	if !ok {
		return repaired, michord.ErrInvalid.Errorf("the index %q is an RDHT, which cannot be repaired: drop it, and load it again", x.name)
	}
	err = x.run(ctx, func(o *op) error {
		if err := x.checkExists(ctx); err != nil {
			return err
		}
		err := f.tries(o, func(t *trie) error { return t.repair(o) })
		repaired.Lost = int(o.lost.Load())
		return err
	})
	return repaired, err
}

// repair walks the whole trie and repairs each leaf. At a missing node it stops, replaces the
// node, and resumes from the last leaf that it reached. It ignores hints, which would let it
// skip a missing interior node.
//
// Repair needs no lock. It finishes splits and merges by the same steps as any writer, and
// replaces a missing node by a conditional put.
func (t *trie) repair(o *op) error {
	defer o.updateSummaries()
	// A walk would mistake a lost root for an empty one.
	if t.sparse {
		root, err := t.get(o, t.top)
		if err == nil && root.generation == 0 {
			err = (&missingNodeError{trie: t, node: root}).replace(o)
		}
		if err != nil && !errors.Is(err, michord.ErrCondition) {
			return err
		}
	}
	var rest span
	return whole.Retry(o.ctx, func() error {
		for {
			t.hints = &hints{top: t.top.n}
			var repairers errgroup.Group
			repairers.SetLimit(maxInFlight)
			cells := []cell{t.reading(rest, span{}).cell(t.top)}
			reached := rest.lo
			err := (&walk{op: o, purpose: repairing}).run(cells, func(v visit) error {
				reached = v.node.label
				repairers.Go(func() error { return t.repairLeaf(o, v.node.label) })
				return nil
			})
			if err := repairers.Wait(); err != nil {
				return err
			}
			rest.lo = reached
			var missing *missingNodeError
			if !errors.As(err, &missing) {
				return err
			}
			if err := missing.replace(o); err != nil {
				return err
			}
		}
	})
}

// repairLeaf removes the expired items of the leaf at l, and splits or merges it as needed. It
// also turns into tombstones any nodes below it that merges have left frozen.
func (t *trie) repairLeaf(o *op, l label) error {
	return whole.Retry(o.ctx, func() error {
		n, err := t.probe(o, l, repairing)
		if err == nil && n.state == leaf {
			_, err = t.rewrite(o, n, nil, nil)
		}
		if merged := n.state == leaf && n.era > 0 || n.state == tombstone; err == nil && merged {
			err = cmp.Or(t.repairLeaf(o, l.child(0)), t.repairLeaf(o, l.child(1)))
		}
		return err
	})
}

// replace puts a node where the missing one was. If any node below is in use, that is an
// interior node, so that no path gets a second open leaf. Otherwise it is an empty leaf, in a
// later era than everything below, so that leftover frozen nodes count as merged.
//
// The parent cannot have merged since the node was found missing, because a merge needs both
// children. The exception is if another writer has replaced the node first, and then this
// conditional put fails.
func (e *missingNodeError) replace(o *op) error {
	t, n := e.trie, e.node
	n.state, n.era = interior, max(n.era, e.parentEra)
	latest := n.era
	err := whole.List(o.ctx, o.store, o.prefix+t.name+n.label.namePrefix(), func(page []michord.Pointer) error {
		for _, p := range page {
			if l, ok := parseLabel(strings.TrimPrefix(p.Key, o.prefix+t.name)); ok && l.n > n.label.n && l.under(n.label) {
				below, err := t.get(o, l)
				if err != nil {
					return err
				}
				latest = max(latest, below.era)
				// A frozen node proves nothing, since its merge may have committed long ago.
				if !below.unused() && below.state != frozen {
					return errStop
				}
			}
		}
		return nil
	})
	// The segment never split, so it is absent only because it is empty.
	if err == nil && t.sparse && n.label == t.top && latest == 0 {
		return nil
	} else if err == nil {
		n.state, n.era = leaf, latest+1
	} else if !errors.Is(err, errStop) {
		return err
	}
	if _, err = t.put(o, n); err == nil && n.state == leaf {
		o.lost.Add(1)
	}
	return err
}
