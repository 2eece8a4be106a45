package placer

import (
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/bodyio/exact"
	"github.com/michord/michord/internal/tasks"
	"github.com/michord/michord/internal/wire"
	"github.com/michord/michord/objects"
	"github.com/michord/michord/pointers"
	"github.com/michord/michord/ring"
)

// maxInline is the largest body that auto keeps in the pointer.
const maxInline = 4 << 10

// publication is one put in progress.
type publication struct {
	*Placer
	need    need
	header  objects.Header
	holders []choice
	// sentTo are the nodes that may have a copy, whether or not they said so.
	sentTo []choice
	// spares has the candidates that are left to stand in for a holder that fails.
	spares *picker
	// fresh is set once the body has a stamp and is to have copies.
	fresh *refresher
}

// Put implements michord.Store.
func (p *Placer) Put(ctx context.Context, key string, body io.Reader, opts michord.PutOptions) (michord.Published, error) {
	n, err := p.needOf(key, opts)
	if err != nil {
		return michord.Published{}, err
	}
	if opts.Size > 0 {
		body = exact.NewReader(body, opts.Size)
	}
	u := &publication{Placer: p, need: n, header: objects.Header{Key: key, ContentType: opts.ContentType, TrackReads: follows(n.prefer.text)}}
	inline, err := u.store(ctx, body, opts)
	if u.fresh != nil {
		if stale := u.fresh.stop(); stale && err == nil {
			_, err = u.restamp(ctx, p.cfg.Pointers.Stamp(key))
		}
	}
	if err := cmp.Or(givenUp(ctx), err); err != nil { // a body's reader often fails with its context
		u.discard(p.tasks.Context(), u.sentTo)
		return michord.Published{}, err
	}

	entry, created, err := p.cfg.Pointers.Put(ctx, pointers.Put{
		Key: key, Record: u.record(inline), TTL: opts.TTL, IfGeneration: opts.IfGeneration, IfAbsent: opts.IfAbsent,
		Stamp: u.header.Stamp, Restamp: u.restamp,
	})
	if err != nil {
		p.cache.noteWrite(key, pointers.Entry{})
		if !errors.Is(err, michord.ErrUncertain) {
			u.discard(p.tasks.Context(), u.sentTo)
		}
		return michord.Published{}, interrupted(ctx, err)
	}
	p.cache.noteWrite(key, entry)
	u.discardStrays()
	published := michord.Published{Pointer: p.describe(entry), Created: created, Reasons: []string{}}
	for _, c := range u.holders {
		reason := n.prefer.describe(c.candidate, p.viewpoint(n))
		if c.note != "" {
			reason += " (" + c.note + ")"
		}
		published.Reasons = append(published.Reasons, reason)
	}
	return published, nil
}

func givenUp(ctx context.Context) error {
	if ctx.Err() == nil {
		return nil
	}
	return interrupted(ctx, michord.ErrUnavailable.Errorf("the put was given up: %w", context.Cause(ctx)))
}

// interrupted makes a failure that the end of ctx may have brought about match
// the context's error, whatever its cause.
func interrupted(ctx context.Context, err error) error {
	kind := michord.KindOf(err)
	if ended := ctx.Err(); ended != nil && !errors.Is(err, ended) && (kind == michord.ErrUnavailable || kind == michord.ErrUncertain) {
		return kind.Errorf("%w (%w)", err, ended)
	}
	return err
}

func (p *Placer) needOf(key string, opts michord.PutOptions) (n need, err error) {
	n = need{key: key, copies: cmp.Or(opts.Copies, michord.DefaultCopies), size: opts.Size, ttl: opts.TTL}
	if err := cmp.Or(michord.CheckKey(key), checkOptions(opts)); err != nil {
		return n, err
	}
	if n.prefer, err = parsePreference(opts.Prefer); err != nil {
		return n, err
	}
	if n.where, err = parseWhere(opts.Where); err != nil {
		return n, err
	}
	if n.prefer.auto() && len(n.where) == 0 {
		return n, nil
	}
	return n, p.check(n)
}

func checkOptions(opts michord.PutOptions) error {
	switch {
	case opts.Copies < 0 || opts.Copies > michord.MaxCopies:
		return michord.ErrInvalid.Errorf("%d copies is not between 1 and %d", opts.Copies, michord.MaxCopies)
	case opts.TTL < 0 || opts.TTL > michord.MaxTTL:
		return michord.ErrInvalid.Errorf("the time to live is %v: it cannot be negative, or over 100 years", opts.TTL)
	case opts.Size < 0:
		return michord.ErrInvalid.Errorf("the size is negative: leave it zero where it is unknown")
	case len(opts.ContentType) > michord.MaxContentTypeBytes:
		return michord.ErrInvalid.Errorf("the content type is %d bytes long: the limit is %d", len(opts.ContentType), michord.MaxContentTypeBytes)
	case strings.ContainsFunc(opts.ContentType, func(r rune) bool { return r < ' ' || r > '~' }):
		return michord.ErrInvalid.Errorf("the content type %q is not printable ASCII", opts.ContentType)
	case opts.IfAbsent && opts.IfGeneration != 0:
		return michord.ErrInvalid.Errorf("a key cannot be both absent and at generation %d: give one condition", opts.IfGeneration)
	}
	return nil
}

// store makes the copies, or returns the body if it is to be inline.
func (u *publication) store(ctx context.Context, body io.Reader, opts michord.PutOptions) (inline []byte, err error) {
	// One byte more than a chunk shows whether the body is small.
	head, err := readUpTo(body, opts.Size, objects.ChunkSize+1)
	if err != nil {
		return nil, err
	}
	u.need.size = max(u.need.size, int64(len(head)))
	u.header.ID = u.cfg.Objects.NewID(u.need.size, u.cfg.Wall())
	if !objects.IsSmall(u.need.size) {
		if err := u.precheck(ctx, opts); err != nil {
			return nil, err
		}
		return nil, u.storeLarge(ctx, head, body)
	}
	u.header.Size, u.header.SHA256 = int64(len(head)), sha256.Sum256(head)
	if u.need.prefer.auto() && len(u.need.where) == 0 && len(head) <= maxInline {
		u.header.Stamp = u.cfg.Pointers.Stamp(u.header.Key)
		return head, nil
	}
	u.stamp(ctx)
	return nil, u.storeSmall(ctx, head)
}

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

// precheck spares a long upload that is bound to fail its condition.
func (u *publication) precheck(ctx context.Context, opts michord.PutOptions) error {
	if !opts.IfAbsent && opts.IfGeneration == 0 {
		return nil
	}
	return u.cfg.Pointers.CheckCondition(ctx, u.need.key, opts.IfGeneration, opts.IfAbsent)
}

func (u *publication) record(inline []byte) pointers.Record {
	h := u.header
	r := pointers.Record{
		Body: h.ID, Size: h.Size, SHA256: h.SHA256, ContentType: h.ContentType,
		Holders: ids(u.holders), Data: inline,
		Copies: u.need.copies, Prefer: u.need.prefer.text, Where: u.need.where.String(),
	}
	if u.need.prefer.relative() {
		r.Origin = u.self
	}
	return r
}

// stamp dates the write, and keeps the copies that are made from now on from growing stale.
func (u *publication) stamp(ctx context.Context) {
	key, body := u.header.Key, u.header.ID
	u.header.Stamp = u.cfg.Pointers.Stamp(key)
	u.fresh = startRefresher(ctx, func(ctx context.Context, holders []choice) {
		u.restampAll(ctx, holders, body, u.cfg.Pointers.Stamp(key)) // the one before the commit reports failures
	})
}

// restamp keeps the holders that take the new stamp, and replaces the others where
// it can. It waits for a slow one.
func (u *publication) restamp(ctx context.Context, stamp int64) ([]ring.ID, error) {
	var kept []choice
	var refusals refusals
	had := u.holders
	for i, err := range tasks.Map(had, michord.MaxCopies, func(c choice) error { return u.cfg.Objects.SetStamp(ctx, c.Node.Peer, u.header.ID, stamp) }) {
		switch {
		case err == nil:
			kept = append(kept, had[i])
		case errors.Is(err, michord.ErrNotFound):
			refusals.add(had[i].Node.Name, fmt.Errorf("it reclaimed its copy while the put was %w", wire.ErrBusy))
		default:
			refusals.add(had[i].Node.Name, err)
		}
	}
	u.holders, u.header.Stamp = kept, stamp
	if len(kept) > 0 {
		u.topUp(ctx, len(had), &refusals)
	}
	if err := cmp.Or(givenUp(ctx), refusals.verdict(len(u.holders), len(had))); err != nil {
		return nil, err
	}
	return ids(u.holders), nil
}

// discard frees the room of copies that no pointer will name. It waits briefly,
// so that a refused put has usually left nothing behind when it returns. What it
// misses, the holders reclaim.
func (u *publication) discard(ctx context.Context, nodes []choice) {
	const patience, pause = time.Second, 50 * time.Millisecond
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	tasks.Map(nodes, michord.MaxCopies, func(c choice) error {
		for {
			// A node is busy with a body while it is still writing it.
			if err := u.cfg.Objects.Discard(ctx, c.Node.Peer, u.header.ID); !errors.Is(err, michord.ErrUnavailable) || !tasks.Sleep(ctx, pause) {
				return err
			}
		}
	})
}

// discardStrays does not hold up the put for the nodes that it gave up on.
func (u *publication) discardStrays() {
	holders := ids(u.holders)
	if strays := filter(u.sentTo, func(c choice) bool { return !slices.Contains(holders, c.id()) }); len(strays) > 0 {
		u.tasks.Go(func(ctx context.Context) { u.discard(ctx, strays) })
	}
}
