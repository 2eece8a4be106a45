package placer

import (
	"context"
	"errors"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/formats/ref"
	"github.com/michord/michord/objects"
	"github.com/michord/michord/pointers"
)

// enforcer brings within the rules the objects that were put by a node which had not heard of
// them yet. It implements repair.Rules.
type enforcer struct {
	*writer
}

// Required implements repair.Rules. It leaves alone a where that this version cannot parse.
func (f enforcer) Required(key string, r *pointers.Record) (stored string, escaped bool) {
	var required where
	rules := f.rules.current()
	for rule := range rules.matching(key) {
		if r.Published > rule.Since {
			required = required.and(rule.where)
		}
	}
	if len(required) == 0 {
		return "", false
	}
	has, err := parseWhere(r.Where)
	if err != nil || has.implies(required) {
		return "", false
	}
	// The conditions after the put's own came from rules that may have been replaced since.
	own := has[:min(max(r.OwnConditions, 0), len(has))]
	return rules.constrain(key, own).stored(), true
}

// Enforce implements repair.Rules.
func (f enforcer) Enforce(ctx context.Context, e pointers.Entry) error {
	// A pointer keeps its own where while no node meets the new one, so that its copies can still
	// be repaired.
	if err := f.selector.placementOf(e, nil).where.check(f.ring.Clockwise(f.self)); err != nil {
		return err
	}
	if !e.Record.Inline() {
		return f.pointers.Constrain(ctx, e, e.Record.Where, e.Record.Body, e.Record.Holders, f.pointers.Stamp(e.Key))
	}
	// A scan's entries lack their inline bodies.
	whole, err := f.pointers.Get(ctx, e.Key)
	if errors.Is(err, michord.ErrNotFound) || err == nil && whole.Record.Body != e.Record.Body {
		return nil
	}
	if err != nil {
		return err
	}
	whole.Record.Where = e.Record.Where
	return f.moveOutOfPointer(ctx, whole)
}

// moveOutOfPointer stores an inline body on holders within the entry's where, as a put would. The
// copies get a new body id, so that discarding them cannot harm those of a rival leader.
func (f enforcer) moveOutOfPointer(ctx context.Context, e pointers.Entry) error {
	r := e.Record
	op := &putOp{writer: f.writer, placement: f.selector.placementOf(e, nil), header: objects.Header{
		ID: f.objects.NewID(r.Size, f.wall()), Key: e.Key, ContentType: r.ContentType, Size: r.Size, SHA256: r.SHA256,
		TrackReads: followsReaders(r.Prefer),
	}}
	op.stamp(ctx)
	err := op.storeSmall(ctx, r.Data)
	if err = op.stopRefreshing(ctx, err); err == nil {
		err = f.pointers.Constrain(ctx, e, r.Where, op.header.ID, pickedIDs(op.holders), op.header.Stamp)
	}
	switch {
	case err == nil:
		op.discardUnused()
	case !errors.Is(err, michord.ErrUncertain):
		op.discard(f.tasks.Context(), op.sentTo)
	}
	return err
}

// movedOutOfPointer reports whether a ref names a record's version as it was while it was inline.
func movedOutOfPointer(handle ref.Ref, r pointers.Record) bool {
	return len(handle.Holders) == 0 && r.Where != "" && r.Generation == handle.Generation && r.Size == handle.Size
}
