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

// forest is a structure that is made of tries.
type forest interface {
	// tries yields each that has an object, with no hints.
	tries(o *op, each func(*trie) error) error
}

// Repaired is the result of a repair.
type Repaired struct {
	// Lost is how many leaves were gone, whose items have to be added again.
	Lost int `json:"lost"`
}

// Repair reads the whole index, finishes the splits and merges that were left
// half done, drops what has expired, and replaces any node whose object is gone.
// An RDHT refuses, with michord.ErrInvalid.
//
// Only the loss of an object makes it necessary. It is safe beside other users.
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

func (t *trie) repair(o *op) error {
	defer o.chart()
	if t.sparse { // a walk would take a lost root for an empty one
		root, err := t.get(o, t.top)
		if err == nil && root.generation == 0 {
			err = (&holeError{trie: t, node: root}).mend(o)
		}
		if err != nil && !errors.Is(err, michord.ErrCondition) {
			return err
		}
	}
	var rest span
	return whole.Retry(o.ctx, func() error {
		for {
			t.hints = &hints{top: t.top.n}
			var tidiers errgroup.Group
			tidiers.SetLimit(window)
			cells := []cell{t.reading(rest, span{}).cell(t.top)}
			reached := rest.lo
			err := (&walk{op: o, purpose: repairing}).run(cells, func(v visit) error {
				reached = v.node.label
				tidiers.Go(func() error { return t.tidy(o, v.node.label) })
				return nil
			})
			if err := tidiers.Wait(); err != nil {
				return err
			}
			rest.lo = reached
			var hole *holeError
			if !errors.As(err, &hole) {
				return err
			}
			if err := hole.mend(o); err != nil {
				return err
			}
		}
	})
}

// tidy splits, merges or rids of expired items the leaf at l, and empties what
// merges have left frozen below it.
func (t *trie) tidy(o *op, l label) error {
	return whole.Retry(o.ctx, func() error {
		n, err := t.probe(o, l, repairing)
		if err == nil && n.state == leaf {
			_, err = t.rewrite(o, n, nil, nil)
		}
		if merged := n.state == leaf && n.era > 0 || n.state == vacant; err == nil && merged {
			err = cmp.Or(t.tidy(o, l.child(0)), t.tidy(o, l.child(1)))
		}
		return err
	})
}

// mend puts an interior node in the hole if any node below it is in use, and
// otherwise an empty leaf. The parent cannot have merged meanwhile, unless
// another has filled the hole, and then the put fails.
func (e *holeError) mend(o *op) error {
	t, n := e.trie, e.node
	n.state, n.era = interior, max(n.era, e.parentEra)
	latest := n.era
	err := whole.List(o.ctx, o.store, o.prefix+t.name+n.label.stem(), func(page []michord.Pointer) error {
		for _, p := range page {
			if l, ok := parseLabel(strings.TrimPrefix(p.Key, o.prefix+t.name)); ok && l.n > n.label.n && l.under(n.label) {
				below, err := t.get(o, l)
				if err != nil {
					return err
				}
				if latest = max(latest, below.era); !below.unused() && below.state != frozen { // which may be long out of date
					return errEnough
				}
			}
		}
		return nil
	})
	if err == nil && t.sparse && n.label == t.top && latest == 0 { // it has only been emptied
		return nil
	} else if err == nil {
		n.state, n.era = leaf, latest+1
	} else if !errors.Is(err, errEnough) {
		return err
	}
	if _, err = t.put(o, n); err == nil && n.state == leaf {
		o.lost.Add(1)
	}
	return err
}
