package placer

import (
	"cmp"
	"context"
	"encoding/hex"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/formats/options"
	"github.com/michord/michord/internal/formats/ref"
	"github.com/michord/michord/pointers"
	"github.com/michord/michord/ring"
)

// catalog answers the requests that read pointers and no bodies.
type catalog struct {
	ring     *ring.Ring
	pointers *pointers.Router
	resolver Resolver
	selector *selector
}

func (c *catalog) stat(ctx context.Context, key string, opts michord.StatOptions) (michord.Pointer, error) {
	e, err := resolve(ctx, c.resolver, key, opts.Stale)
	if err != nil {
		return michord.Pointer{}, err
	}
	d := describeEntry(c.ring, e)
	d.Warning = c.selector.warningFor(ctx, e.Record)
	return d, nil
}

func (c *catalog) explain(ctx context.Context, key string, opts michord.StatOptions) (michord.Explanation, error) {
	e, err := resolve(ctx, c.resolver, key, opts.Stale)
	if err != nil {
		return michord.Explanation{}, err
	}
	x := michord.Explanation{Pointer: describeEntry(c.ring, e), RankedBy: c.ring.Name(c.selector.self), Candidates: []michord.Ranked{}}
	if !e.Record.Inline() {
		x.Warning = c.selector.warningFor(ctx, e.Record)
		x.RankedBy, x.Candidates = c.selector.explain(ctx, e)
	}
	return x, nil
}

func (c *catalog) list(ctx context.Context, opts michord.ListOptions) (michord.Page, error) {
	if err := options.CheckList(opts); err != nil {
		return michord.Page{}, err
	}
	entries, more, err := c.pointers.List(ctx, opts.Prefix, opts.After, cmp.Or(opts.Limit, michord.MaxListLimit))
	if err != nil {
		return michord.Page{}, err
	}
	page := michord.Page{Objects: make([]michord.Pointer, len(entries))}
	for i, e := range entries {
		page.Objects[i] = describeEntry(c.ring, e)
	}
	if more {
		page.Next = entries[len(entries)-1].Key
	}
	return page, nil
}

// describeEntry returns an entry as users see it, with the names that the ring has for its holders.
func describeEntry(names *ring.Ring, e pointers.Entry) michord.Pointer {
	r := e.Record
	d := michord.Pointer{
		Key: e.Key, Generation: r.Generation, Size: r.Size, SHA256: hex.EncodeToString(r.SHA256[:]), ContentType: r.ContentType,
		Successor: e.Successor, Inline: r.Inline(), Holders: []string{}, Copies: r.Copies, Prefer: r.Prefer, Where: displayWhere(r.Where),
	}
	if r.Expires != 0 {
		d.Expires = new(time.Unix(0, r.Expires).UTC())
	}
	handle := ref.Ref{Key: e.Key, Body: r.Body, Generation: r.Generation, Size: r.Size, ByLoad: readKindOf(r).byLoad}
	for _, id := range r.Holders {
		d.Holders = append(d.Holders, names.Name(id))
		handle.Holders = append(handle.Holders, ref.Holder(id[:]))
	}
	d.Ref = handle.String()
	return d
}
