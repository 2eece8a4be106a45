package placer

import (
	"cmp"
	"context"
	"slices"

	"github.com/michord/michord"
	"github.com/michord/michord/objects"
	"github.com/michord/michord/pointers"
	"github.com/michord/michord/ring"
)

// Drain makes this node refuse new bodies, and counts those that a pointer names
// it for, or still may. The arcs' leaders move them once the node is leaving.
func (p *Placer) Drain(ctx context.Context) (count, bytes int64, err error) {
	count = p.cfg.Objects.StopAccepting()
	whole, err := p.cfg.Objects.WalkAll(func(page []objects.Header) bool {
		for i, ruling := range p.judge(ctx, page) {
			// A move names only a copy that was marked as published for it.
			if h := page[i]; ruling != pointers.Unreferenced && (ruling != pointers.MovedAway || h.Published) {
				count, bytes = count+1, bytes+h.Size
			}
		}
		return ctx.Err() == nil
	})
	if !whole {
		count++ // a body that has lost its header may have no other copy
	}
	return count, bytes, cmp.Or(err, ctx.Err())
}

// Bereft counts the objects in the whole ring whose holders are all gone, and
// quotes the first few keys.
func (p *Placer) Bereft(ctx context.Context, gone func(ring.ID) bool) (count int, examples []string, err error) {
	for after, more := "", true; more; {
		var entries []pointers.Entry
		if entries, more, err = p.cfg.Pointers.List(ctx, "", after, 8*michord.MaxListLimit); err != nil {
			return 0, nil, err
		}
		for _, e := range entries {
			if after = e.Key; !e.Record.Inline() && !slices.ContainsFunc(e.Record.Holders, func(id ring.ID) bool { return !gone(id) }) {
				if count++; len(examples) < maxExamples {
					examples = append(examples, quote(e.Key))
				}
			}
		}
	}
	return count, examples, nil
}
