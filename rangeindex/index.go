package rangeindex

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"

	"github.com/michord/michord"
)

// Limits on a request. One that exceeds a limit is refused with michord.ErrInvalid.
const (
	MaxNameBytes   = 64       // of an index's name
	MaxStringBytes = 400      // of a String key
	MaxIDBytes     = 256      // of an item's ID
	MaxValueBytes  = 64 << 10 // of an item's Value
	MaxBlock       = 10_000   // of a Spec's Block
	MaxNearest     = 10_000   // of a Query's K
)

// Lookup is how a PHT searches for a leaf when it has no hint.
type Lookup string

// The ways to look up a leaf.
const (
	// LookupBinary is a binary search over the lengths of the key's prefixes. It is the default.
	LookupBinary Lookup = "binary"
	// LookupLinear goes down from the root, which takes a round for each level.
	LookupLinear Lookup = "linear"
	// LookupParallel gets every prefix at once: one round, and many gets.
	LookupParallel Lookup = "parallel"
)

// Options tunes one open Index. Options are not stored, and change its costs but never its
// answers. The zero value suits everything but experiments.
type Options struct {
	// Lookup is LookupBinary by default.
	Lookup Lookup
	// NoHints makes each operation start afresh and ignore the hints that nodes
	// carry, as the papers' basic algorithms do.
	NoHints bool
}

// Index is an open index of any kind. It is safe for concurrent use, and worth
// keeping, since it remembers the index's shape. It needs no closing.
//
// Once the index has been dropped, its methods return michord.ErrNotFound, even
// if another has taken the name.
type Index struct {
	store   michord.Store
	name    string
	spec    Spec
	options Options
	// prefix begins the keys of this index's nodes, and those of no other index.
	prefix string
	// generation is the manifest's generation when the index was opened. While that is unchanged,
	// the index has not been dropped.
	generation michord.Generation
	dropped    atomic.Bool
	space      keySpace
	structure  structure
}

// structure is the data structure of one kind of index.
type structure interface {
	// update makes edits, which are in order and name distinct items.
	update(o *op, edits []*edit) error
	// scan yields runs of entries in order, with some from outside the region.
	// The runs are in ascending order inside, even in a reverse scan.
	scan(o *op, s scan, yield func([]entry) error) error
}

// scan is one pass over a region.
type scan struct {
	region  region
	reverse bool
	// mayStopEarly means that the caller is likely to stop early, so reading ahead should start
	// small.
	mayStopEarly bool
	sequential   bool
	aor          float64
}

// Name is the index's name.
func (x *Index) Name() string { return x.name }

// Spec describes the index, with its defaults filled in.
func (x *Index) Spec() Spec { return x.spec.clone() }

// Check returns michord.ErrInvalid for an item that this index cannot hold.
func (x *Index) Check(item Item) error {
	if err := x.spec.checkKey(item.Key); err != nil {
		return err
	}
	return item.check()
}

// Add adds items. An item replaces any other with the same key and ID. Add and Remove are
// shorthand for [Index.Update].
func (x *Index) Add(ctx context.Context, items ...Item) error {
	_, err := x.Update(ctx, Change{Add: items})
	return err
}

// Remove removes the items with these keys and IDs, and says how many it found.
// An RDHT refuses, with michord.ErrInvalid.
func (x *Index) Remove(ctx context.Context, items ...Item) (int, error) {
	return x.Update(ctx, Change{Remove: items})
}

// Change lists items to remove, and items to add after that.
type Change struct {
	Remove, Add []Item
}

// Update makes a change. It returns how many of the items to remove it found, not counting any
// that it also adds. If any item is invalid, nothing is changed. Otherwise the change is not
// atomic, and after an error any part of it may have been made. It is always safe to repeat.
func (x *Index) Update(ctx context.Context, change Change) (found int, err error) {
	if len(change.Remove) > 0 && x.spec.Kind == RDHT {
		return 0, michord.ErrInvalid.Errorf("the index %q is an RDHT, which has no delete: use a PHT for items that come and go", x.name)
	}
	edits, err := x.edits(change)
	if err != nil {
		return 0, err
	}
	err = x.apply(ctx, edits)
	for _, e := range edits {
		if e.remove && e.found.Load() {
			found++
		}
	}
	return found, err
}

// apply makes sorted edits. A failure after some put may have taken effect is
// michord.ErrUncertain.
func (x *Index) apply(ctx context.Context, edits []*edit) error {
	if len(edits) == 0 {
		return nil
	}
	return x.run(ctx, func(o *op) error {
		err := x.structure.update(o, edits)
		if errors.Is(err, michord.ErrUnavailable) && o.wrote.Load() {
			return errPartial(err)
		}
		return err
	})
}

func errPartial(err error) error {
	return michord.ErrUncertain.Errorf("the change may be partly made, and is safe to repeat: %w", err)
}

// run runs one operation, unless the index is known to be dropped, and adds the index's name
// to its error.
func (x *Index) run(ctx context.Context, work func(*op) error) error {
	if x.dropped.Load() {
		return x.errDropped()
	}
	if err := work(x.newOp(ctx)); err != nil {
		if x.dropped.Load() {
			return x.errDropped()
		}
		return fmt.Errorf("index %q: %w", x.name, err)
	}
	return nil
}

func (x *Index) errDropped() error {
	return michord.ErrNotFound.Errorf("the index %q has been dropped", x.name)
}
