package rangeindex

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/bodyio/whole"
	"github.com/michord/michord/internal/formats/codec"
	"github.com/michord/michord/internal/tasks"
)

func newIndex(store michord.Store, name string, m manifest, options Options) (*Index, error) {
	if l := options.Lookup; l != "" && l != LookupBinary && l != LookupLinear && l != LookupParallel {
		return nil, michord.ErrInvalid.Errorf("%.20q is not a way to look up: use binary, linear or parallel", l)
	}
	spec, err := m.spec()
	if err != nil {
		return nil, michord.ErrInvalid.Errorf("the description of index %q is damaged: %w", name, err)
	}
	x := &Index{store: store, name: name, spec: spec, options: options, prefix: m.prefix(name), space: newKeySpace(spec)}
	switch spec.Kind {
	case PHT:
		x.structure = newPHT(options)
	case DAST, DST:
		x.structure = newSegmentTree(spec, options)
	case RDHT:
		x.structure = &rdht{}
	}
	return x, nil
}

// Open opens the index of that name, or returns michord.ErrNotFound.
func Open(ctx context.Context, store michord.Store, name string, options Options) (*Index, error) {
	m, generation, err := readManifest(ctx, store, name)
	if err != nil {
		return nil, err
	}
	if m.Dropping {
		return nil, michord.ErrNotFound.Errorf("the index %q is being dropped: if that was interrupted, drop it again", name)
	}
	x, err := newIndex(store, name, m, options)
	if err != nil {
		return nil, err
	}
	x.generation = generation
	return x, nil
}

// Create makes an empty index, or returns michord.ErrCondition if the name is taken. A name is
// up to MaxNameBytes of text, with no slash.
func Create(ctx context.Context, store michord.Store, name string, spec Spec, options Options) (*Index, error) {
	spec, err := spec.withDefaults()
	if err != nil {
		return nil, err
	}
	m := newManifest(spec)
	x, err := newIndex(store, name, m, options)
	if err != nil {
		return nil, err
	}
	taken := michord.ErrCondition.Errorf("the index %q exists: drop it, or use another name", name)
	switch old, _, err := readManifest(ctx, store, name); {
	case err == nil && !old.Dropping:
		return nil, taken
	case err == nil:
		if err := Drop(ctx, store, name); err != nil && !errors.Is(err, michord.ErrNotFound) {
			return nil, err
		}
	case !errors.Is(err, michord.ErrNotFound):
		return nil, err
	}

	o := x.newOp(ctx)
	// A DAST or a DST needs no root, since an absent segment is an empty one.
	if !spec.segmented() {
		if _, err := o.put(rootName, node{state: leaf}); err != nil {
			return nil, fmt.Errorf("create index %q: %w", name, err)
		}
	}
	x.generation, err = whole.Swap(ctx, store, manifestPrefix+name, codec.Encode(m), 0, spec.placement())
	if err == nil {
		return x, nil
	}
	if !errors.Is(err, michord.ErrUncertain) {
		// If this fails, an empty root is left behind.
		_ = store.Delete(ctx, x.prefix+rootName, michord.DeleteOptions{})
	}
	if errors.Is(err, michord.ErrCondition) {
		return nil, taken
	}
	return nil, fmt.Errorf("create index %q: %w", name, err)
}

// Drop deletes an index and its items, or returns michord.ErrNotFound. If it is
// interrupted, the index can no longer be opened, and the next Drop or Create of
// that name finishes the work.
func Drop(ctx context.Context, store michord.Store, name string) error {
	m, generation, err := readManifest(ctx, store, name)
	if err != nil {
		return err
	}
	if !m.Dropping {
		// The mark is small enough to be stored inline, so an index can be dropped even when the
		// ring is full.
		mark := manifest{Format: m.Format, Epoch: m.Epoch, Dropping: true}
		generation, err = whole.Swap(ctx, store, manifestPrefix+name, codec.Encode(mark), generation, michord.PutOptions{})
		if errors.Is(err, michord.ErrCondition) {
			return michord.ErrNotFound.Errorf("the index %q is being dropped by another", name)
		}
	}
	if err == nil {
		err = purge(ctx, store, m.prefix(name))
	}
	if err == nil {
		err = store.Delete(ctx, manifestPrefix+name, michord.DeleteOptions{IfGeneration: generation})
	}
	if err != nil && !errors.Is(err, michord.ErrCondition) {
		return michord.ErrUncertain.Errorf("the index %q may be partly dropped, so drop it again: %w", name, err)
	}
	return nil
}

// purge deletes the objects under prefix, until a listing finds none.
func purge(ctx context.Context, store michord.Store, prefix string) error {
	for found := true; found; {
		found = false
		err := whole.List(ctx, store, prefix, func(page []michord.Pointer) error {
			found = true
			return cmp.Or(tasks.Map(page, maxInFlight, func(p michord.Pointer) error {
				if err := store.Delete(ctx, p.Key, michord.DeleteOptions{}); !errors.Is(err, michord.ErrNotFound) {
					return err
				}
				return nil
			})...)
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// List returns the names of the indexes in order, with any that are partly dropped.
func List(ctx context.Context, store michord.Store) ([]string, error) {
	names := []string{}
	err := whole.List(ctx, store, manifestPrefix, func(page []michord.Pointer) error {
		for _, p := range page {
			if name := strings.TrimPrefix(p.Key, manifestPrefix); checkName(name) == nil {
				names = append(names, name)
			}
		}
		return nil
	})
	return names, err
}

// checkExists returns michord.ErrNotFound if the index has been dropped, and remembers that.
//
// A drop marks the manifest before it deletes any node. So if an operation finds a node
// absent, and this check then succeeds, the drop was not the cause.
func (x *Index) checkExists(ctx context.Context) error {
	p, err := x.store.Stat(ctx, manifestPrefix+x.name, michord.StatOptions{})
	if errors.Is(err, michord.ErrNotFound) || err == nil && p.Generation != x.generation {
		// The manifest may only have been rewritten unchanged, to restore it. That is not a drop.
		var m manifest
		if m, _, err = readManifest(ctx, x.store, x.name); errors.Is(err, michord.ErrNotFound) || err == nil && (m.Dropping || m.prefix(x.name) != x.prefix) {
			x.dropped.Store(true)
			return x.errDropped()
		}
	}
	return err
}
