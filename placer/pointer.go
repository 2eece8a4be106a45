package placer

import (
	"cmp"
	"context"
	"encoding/hex"
	"errors"
	"time"
	"unicode/utf8"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/formats/ref"
	"github.com/michord/michord/pointers"
	"github.com/michord/michord/ring"
)

// Stat implements michord.Store.
func (p *Placer) Stat(ctx context.Context, key string, opts michord.StatOptions) (michord.Pointer, error) {
	e, err := p.resolve(ctx, key, opts.Stale)
	if err != nil {
		return michord.Pointer{}, err
	}
	d := p.describe(e)
	d.Warning = p.warningFor(ctx, e.Record)
	return d, nil
}

func (p *Placer) resolve(ctx context.Context, key string, stale bool) (pointers.Entry, error) {
	if err := michord.CheckKey(key); err != nil {
		return pointers.Entry{}, err
	}
	if e, _, fresh := p.cache.get(key, p.cfg.Wall()); fresh && stale {
		return e, nil
	}
	e, _, err := p.readPointer(ctx, key, stale, nil)
	return e, err
}

// arcPatience is how long a read waits for an arc whose answer it can do without.
const arcPatience = 1500 * time.Millisecond

// readPointer asks the arc, and keeps the cache. A member that lags behind this
// node's own writes is believed only if the leader does not answer.
func (p *Placer) readPointer(ctx context.Context, key string, stale bool, errand *pointers.ForwardedRead) (e pointers.Entry, sender ring.ID, err error) {
	began := p.cache.beginRead()
	e, sender, err = p.cfg.Pointers.Read(ctx, key, stale, errand)
	absent := errors.Is(err, michord.ErrNotFound)
	if err != nil && !absent {
		return e, sender, err
	}
	if absent || !stale || !p.cache.doubts(e) {
		p.cache.noteRead(key, began, e, absent || !stale)
		return e, sender, err
	}

	ctx, cancel := context.WithTimeout(ctx, arcPatience)
	defer cancel()
	latest, _, err := p.readPointer(ctx, key, false, nil)
	if errors.Is(err, michord.ErrUnavailable) {
		latest, err = e, nil
		if kept, found, _ := p.cache.get(key, p.cfg.Wall()); found && kept.Record.Generation > e.Record.Generation {
			latest = kept
		}
	}
	if latest.Record.Body != e.Record.Body {
		sender = ring.ID{}
	}
	return latest, sender, err
}

// Delete implements michord.Store.
func (p *Placer) Delete(ctx context.Context, key string, opts michord.DeleteOptions) error {
	if err := michord.CheckKey(key); err != nil {
		return err
	}
	defer p.cache.noteWrite(key, pointers.Entry{})
	return p.cfg.Pointers.Delete(ctx, key, opts.IfGeneration)
}

// List implements michord.Store.
func (p *Placer) List(ctx context.Context, opts michord.ListOptions) (michord.Page, error) {
	switch {
	case opts.Limit < 0 || opts.Limit > michord.MaxListLimit:
		return michord.Page{}, michord.ErrInvalid.Errorf("the limit %d is not between 1 and %d", opts.Limit, michord.MaxListLimit)
	case max(len(opts.Prefix), len(opts.After)) > michord.MaxKeyBytes:
		return michord.Page{}, michord.ErrInvalid.Errorf("the prefix, and the key to list after, are at most %d bytes long", michord.MaxKeyBytes)
	case !utf8.ValidString(opts.Prefix) || !utf8.ValidString(opts.After):
		return michord.Page{}, michord.ErrInvalid.Errorf("the prefix, and the key to list after, must be valid UTF-8")
	}
	entries, more, err := p.cfg.Pointers.List(ctx, opts.Prefix, opts.After, cmp.Or(opts.Limit, michord.MaxListLimit))
	if err != nil {
		return michord.Page{}, err
	}
	page := michord.Page{Objects: make([]michord.Pointer, len(entries))}
	for i, e := range entries {
		page.Objects[i] = p.describe(e)
	}
	if more {
		page.Next = entries[len(entries)-1].Key
	}
	return page, nil
}

// describe is an entry as users see it.
func (p *Placer) describe(e pointers.Entry) michord.Pointer {
	r := e.Record
	d := michord.Pointer{
		Key: e.Key, Generation: r.Generation, Size: r.Size, SHA256: hex.EncodeToString(r.SHA256[:]), ContentType: r.ContentType,
		Successor: e.Successor, Inline: r.Inline(), Holders: []string{}, Copies: r.Copies, Prefer: r.Prefer, Where: r.Where,
	}
	if r.Expires != 0 {
		d.Expires = new(time.Unix(0, r.Expires).UTC())
	}
	handle := ref.Ref{Key: e.Key, Body: r.Body, Generation: r.Generation, Size: r.Size, ByLoad: readingOf(r).byLoad}
	for _, id := range r.Holders {
		d.Holders = append(d.Holders, p.cfg.Ring.Name(id))
		handle.Holders = append(handle.Holders, ref.Holder(id[:]))
	}
	d.Ref = handle.String()
	return d
}
