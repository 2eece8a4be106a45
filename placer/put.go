package placer

import (
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"io"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/bodyio/exact"
	"github.com/michord/michord/internal/formats/options"
	"github.com/michord/michord/internal/tasks"
	"github.com/michord/michord/objects"
	"github.com/michord/michord/pointers"
	"github.com/michord/michord/ring"
)

// maxInline is the largest body that auto keeps in the pointer.
const maxInline = 4 << 10

// writer serves puts and deletes.
type writer struct {
	self     ring.ID
	ring     *ring.Ring
	pointers *pointers.Router
	objects  *objects.Store
	wall     func() time.Time
	selector *selector
	resolver Resolver
	rules    *ruleKeeper
	tasks    *tasks.Group
}

// putOp is one put in progress.
type putOp struct {
	*writer
	placement placement
	header    objects.Header
	// holders are the nodes that have a durable copy, which the pointer is to name.
	holders []pick
	// sentTo are the nodes that may have a copy, whether or not they said so.
	sentTo []pick
	// picker has the candidates that are left to replace a holder that fails.
	picker *picker
	// refresher is set once the body has a stamp, unless it is inline.
	refresher *stampRefresher
}

// put stores a body's copies, and then commits its pointer. See stamp.go for what keeps the
// copies from being reclaimed in between.
func (w *writer) put(ctx context.Context, key string, body io.Reader, opts michord.PutOptions) (michord.Published, error) {
	pl, err := w.placementForPut(key, opts)
	if err != nil {
		return michord.Published{}, err
	}
	if opts.Size > 0 {
		body = exact.NewReader(body, opts.Size)
	}
	op := &putOp{writer: w, placement: pl, header: objects.Header{Key: key, ContentType: opts.ContentType, TrackReads: followsReaders(pl.prefer.text)}}
	inline, err := op.store(ctx, body, opts)
	err = op.stopRefreshing(ctx, err)
	if err := cmp.Or(cancelled(ctx), err); err != nil { // a body's reader often fails with its context
		op.discard(w.tasks.Context(), op.sentTo)
		return michord.Published{}, err
	}

	result, err := w.pointers.Publish(ctx, pointers.Put{
		Key: key, Record: op.record(inline), TTL: pl.ttl, IfGeneration: opts.IfGeneration, IfAbsent: opts.IfAbsent,
		Stamp: op.header.Stamp, Restamp: op.restamp,
	})
	if err != nil {
		w.resolver.NoteWrite(key, pointers.Entry{})
		if !errors.Is(err, michord.ErrUncertain) { // the pointer of an uncertain put may name the copies
			op.discard(w.tasks.Context(), op.sentTo)
		}
		return michord.Published{}, interrupted(ctx, err)
	}
	w.resolver.NoteWrite(key, result.Entry)
	op.discardUnused()
	published := michord.Published{
		Pointer: describeEntry(w.ring, result.Entry), Created: result.Created, Reasons: []string{},
		DroppedWhere: droppedBy(pl.where, result.ReplacedWhere),
	}
	for _, c := range op.holders {
		reason := pl.prefer.describe(c.candidate, w.selector.viewpoint(pl))
		if c.note != "" {
			reason += " (" + c.note + ")"
		}
		published.Reasons = append(published.Reasons, reason)
	}
	return published, nil
}

// stopRefreshing ends the refreshing of the copies' stamps, given how storing them ended. It gives
// them a last stamp if theirs is stale.
func (op *putOp) stopRefreshing(ctx context.Context, err error) error {
	if op.refresher != nil {
		if stale := op.refresher.stop(); stale && err == nil {
			_, err = op.restamp(ctx, op.pointers.Stamp(op.header.Key))
		}
	}
	return err
}

func (w *writer) delete(ctx context.Context, key string, opts michord.DeleteOptions) error {
	if err := michord.CheckKey(key); err != nil {
		return err
	}
	defer w.resolver.NoteWrite(key, pointers.Entry{})
	return w.pointers.Delete(ctx, key, opts.IfGeneration)
}

// cancelled returns the error of a put whose context has ended, or nil if it has not.
func cancelled(ctx context.Context) error {
	if ctx.Err() == nil {
		return nil
	}
	return interrupted(ctx, michord.ErrUnavailable.Errorf("the put was given up: %w", context.Cause(ctx)))
}

// interrupted makes a failure that the end of ctx may have caused match the context's error
// under errors.Is.
func interrupted(ctx context.Context, err error) error {
	kind := michord.KindOf(err)
	if ended := ctx.Err(); ended != nil && !errors.Is(err, ended) && (kind == michord.ErrUnavailable || kind == michord.ErrUncertain) {
		return kind.Errorf("%w (%w)", err, ended)
	}
	return err
}

// placementForPut checks a put's key and options, parses them, and applies the rules to them.
func (w *writer) placementForPut(key string, opts michord.PutOptions) (pl placement, err error) {
	rules, ownPreference := w.rules.current(), opts.Prefer
	opts = rules.withDefaults(key, opts)
	pl = placement{key: key, copies: cmp.Or(opts.Copies, michord.DefaultCopies), size: opts.Size, ttl: opts.TTL}
	if err := cmp.Or(michord.CheckKey(key), options.CheckPut(opts)); err != nil {
		return pl, err
	}
	if pl.prefer, err = parsePreference(opts.Prefer); err != nil {
		return pl, err
	}
	if pl.where, err = w.selector.readWhere(opts.Where); err != nil {
		return pl, err
	}
	pl.where, pl.ownConditions = rules.constrain(key, pl.where), len(pl.where)
	if pl.prefer.auto() && len(pl.where) == 0 {
		return pl, nil
	}
	return pl, rules.explain(key, ownPreference, w.selector.check(pl))
}

// store makes the copies, or returns the body if it is to be inline.
func (op *putOp) store(ctx context.Context, body io.Reader, opts michord.PutOptions) (inline []byte, err error) {
	// One byte more than a chunk shows whether the body is small.
	head, err := readUpTo(body, opts.Size, objects.ChunkSize+1)
	if err != nil {
		return nil, err
	}
	op.placement.size = max(op.placement.size, int64(len(head)))
	op.header.ID = op.objects.NewID(op.placement.size, op.wall())
	if !objects.IsSmall(op.placement.size) {
		if err := op.precheck(ctx, opts); err != nil {
			return nil, err
		}
		return nil, op.storeLarge(ctx, head, body)
	}
	op.header.Size, op.header.SHA256 = int64(len(head)), sha256.Sum256(head)
	if op.placement.prefer.auto() && len(op.placement.where) == 0 && len(head) <= maxInline {
		op.header.Stamp = op.pointers.Stamp(op.header.Key)
		return head, nil
	}
	op.stamp(ctx)
	return nil, op.storeSmall(ctx, head)
}

// readUpTo reads a body until it ends or limit bytes have been read. The hint saves a small
// body the allocation of that many.
func readUpTo(body io.Reader, sizeHint int64, limit int) ([]byte, error) {
	buf := make([]byte, min(cmp.Or(sizeHint, maxInline), int64(limit-1))+1)
	n, ended, err := fill(body, buf)
	if err == nil && !ended && n < limit {
		buf = append(buf, make([]byte, limit-n)...)
		var more int
		more, _, err = fill(body, buf[n:])
		n += more
	}
	return buf[:n], err
}

// fill is io.ReadFull, but it does not confuse a short body with a source whose
// own error is io.ErrUnexpectedEOF, as that of an upload cut short is.
func fill(body io.Reader, buf []byte) (n int, ended bool, err error) {
	for n < len(buf) && err == nil {
		var more int
		more, err = body.Read(buf[n:])
		n += more
	}
	if err == nil || err == io.EOF { // a wrapped EOF is a failure
		return n, err != nil, nil
	}
	// The source may be another object, whose errors are not about this key.
	kind := michord.ErrInvalid
	if errors.Is(err, michord.ErrUnavailable) {
		kind = michord.ErrUnavailable // it may be readable later
	}
	return n, false, kind.Errorf("the body could not be read whole, so nothing was stored: %w", err)
}

// precheck fails early if the put's condition does not hold, to spare a long upload. The
// commit checks the condition again.
func (op *putOp) precheck(ctx context.Context, opts michord.PutOptions) error {
	if !opts.IfAbsent && opts.IfGeneration == 0 {
		return nil
	}
	return op.pointers.CheckCondition(ctx, op.placement.key, opts.IfGeneration, opts.IfAbsent)
}

// record returns the pointer to commit.
func (op *putOp) record(inline []byte) pointers.Record {
	h := op.header
	r := pointers.Record{
		Body: h.ID, Size: h.Size, SHA256: h.SHA256, ContentType: h.ContentType,
		Holders: pickedIDs(op.holders), Data: inline,
		Copies: op.placement.copies, Prefer: op.placement.prefer.text, Where: op.placement.where.stored(),
	}
	if op.ring.Level() >= levelRules {
		r.Published, r.OwnConditions = op.wall().UnixNano(), op.placement.ownConditions
	}
	if op.placement.prefer.relativeToPublisher() {
		r.Origin = op.self
	}
	return r
}
