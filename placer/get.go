package placer

import (
	"bytes"
	"cmp"
	"context"
	"encoding/hex"
	"errors"
	"io"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/ref"
	"github.com/michord/michord/internal/wire"
	"github.com/michord/michord/objects"
	"github.com/michord/michord/pointers"
	"github.com/michord/michord/ring"
)

// Get implements michord.Store.
func (p *Placer) Get(ctx context.Context, key string, opts michord.GetOptions) (*michord.Object, error) {
	const tries = 4
	e, err := p.resolve(ctx, key, opts.Stale)
	for try := 1; err == nil; try++ {
		obj, failure := p.open(ctx, e, opts)
		if !errors.Is(failure, michord.ErrUnavailable) || try == tries {
			return obj, failure
		}
		// The body may have been replaced, or moved, since the pointer was read.
		was := e.Record
		e, err = p.resolve(ctx, key, false)
		if errors.Is(err, michord.ErrUnavailable) || err == nil && e.Record.Body == was.Body && slices.Equal(e.Record.Holders, was.Holders) {
			return nil, failure
		}
	}
	return nil, err
}

// open never says ErrNotFound, since the pointer says that there is a body.
func (p *Placer) open(ctx context.Context, e pointers.Entry, opts michord.GetOptions) (*michord.Object, error) {
	r := e.Record
	obj, err := part(r.Generation, r.Size, opts)
	if err != nil {
		return nil, err
	}
	obj.SHA256, obj.ContentType = hex.EncodeToString(r.SHA256[:]), r.ContentType
	if r.Inline() {
		obj.Body = io.NopCloser(bytes.NewReader(r.Data[obj.Offset:][:obj.Length]))
		return obj, nil
	}
	body, err := p.cfg.Objects.Read(ctx, objects.Want{
		ID: r.Body, Size: r.Size, SHA256: &r.SHA256, Offset: obj.Offset, Length: obj.Length,
		From:    p.sources(p.locate(ctx, r.Holders), r.Prefer == michord.PreferLoad),
		Lacking: func(holder wire.Peer) { p.askToMend(holder, e.Key) },
	})
	if err != nil {
		return nil, michord.ErrUnavailable.Errorf("read %q: %w", e.Key, err)
	}
	obj.Body = body
	return obj, nil
}

// part works out which bytes the options ask for.
func part(generation michord.Generation, size int64, opts michord.GetOptions) (*michord.Object, error) {
	obj := &michord.Object{Generation: generation, Size: size, Offset: opts.Offset}
	switch {
	case opts.Length < 0:
		return nil, michord.ErrInvalid.Errorf("the length to read is negative")
	case opts.Offset < 0:
		obj.Offset = max(size+opts.Offset, 0)
	case opts.Offset > 0 && opts.Offset >= size:
		return nil, michord.ErrRange.Errorf("byte %d is past the end of a body of %d bytes", opts.Offset, size)
	}
	obj.Length = min(size-obj.Offset, cmp.Or(opts.Length, size))
	return obj, nil
}

// GetRef opens the version that a ref names. It reads the pointer only where the
// ref's holders fail it.
func (p *Placer) GetRef(ctx context.Context, text string, opts michord.GetOptions) (*michord.Object, error) {
	handle, err := ref.Parse(text)
	if err != nil {
		return nil, err
	}
	obj, err := part(handle.Generation, handle.Size, opts)
	if err != nil {
		return nil, err
	}
	holders, unsure := p.find(ctx, handle.Holders)
	if len(holders) > 0 {
		body, err := p.cfg.Objects.Read(ctx, objects.Want{
			ID: handle.Body, Size: handle.Size, Offset: obj.Offset, Length: obj.Length, From: p.sources(holders, false),
		})
		if err == nil {
			obj.SHA256, obj.ContentType, obj.Body = hex.EncodeToString(body.Header.SHA256[:]), body.Header.ContentType, body
			return obj, nil
		}
		if !errors.Is(err, michord.ErrNotFound) {
			unsure = err
		}
	}

	// A version never changes, so a stale pointer to it is as good as any.
	e, err := p.resolve(ctx, handle.Key, len(handle.Holders) == 0)
	if err == nil && e.Record.Generation < handle.Generation {
		e, err = p.resolve(ctx, handle.Key, false)
	}
	switch {
	case err == nil && e.Record.Body == handle.Body:
		return p.open(ctx, e, opts)
	case err != nil && !errors.Is(err, michord.ErrNotFound):
		return nil, err
	case unsure != nil:
		return nil, michord.ErrUnavailable.Errorf("read generation %d of %q: %w", handle.Generation, handle.Key, unsure)
	}
	return nil, michord.ErrNotFound.Errorf("generation %d of %q is no longer kept", handle.Generation, handle.Key)
}

// find returns the holders that can be found, and why some could not.
func (p *Placer) find(ctx context.Context, prefixes []ref.Holder) (holders []ring.Member, unsure error) {
	for _, prefix := range prefixes {
		if m, err := p.cfg.Ring.Find(ctx, prefix[:]); err != nil {
			unsure = err
		} else if !m.Gone {
			holders = append(holders, m)
		}
	}
	return holders, unsure
}

// locate leaves out the holders that are gone, or that it cannot find.
func (p *Placer) locate(ctx context.Context, ids []ring.ID) (holders []ring.Member) {
	for _, id := range ids {
		m, known := p.cfg.Ring.Member(id)
		if !known {
			var err error
			m, err = p.cfg.Ring.Find(ctx, id[:])
			known = err == nil
		}
		if known && !m.Gone {
			holders = append(holders, m)
		}
	}
	return holders
}

// sources orders holders for reading: the nearest first, or the least loaded. A
// lost one comes last, since the ring may be wrong about it.
func (p *Placer) sources(holders []ring.Member, byLoad bool) []objects.Source {
	cost := func(m ring.Member) float64 {
		rtt, linked := p.cfg.Endpoint.RTT(m.Peer.ID)
		switch {
		case byLoad && m.Peer.ID != p.self:
			return m.Metrics.Load()
		case linked:
			return rtt.Seconds()
		case m.Measured:
			return 2 * m.RTT.Seconds() // a handshake comes first
		}
		return (2 * unknownRTT).Seconds()
	}
	type costed struct {
		objects.Source
		cost float64
	}
	list := make([]costed, len(holders))
	for i, m := range holders {
		if list[i] = (costed{objects.Source{Peer: m.Peer, Name: m.Name}, cost(m)}); m.Lost {
			list[i].cost += time.Hour.Seconds()
		}
	}
	rand.Shuffle(len(list), func(i, j int) { list[i], list[j] = list[j], list[i] })
	slices.SortStableFunc(list, func(a, b costed) int { return cmp.Compare(a.cost, b.cost) })
	sources := make([]objects.Source, len(list))
	for i, c := range list {
		sources[i] = c.Source
	}
	return sources
}
