package placer

import (
	"bytes"
	"cmp"
	"context"
	"encoding/hex"
	"errors"
	"io"
	"slices"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/env"
	"github.com/michord/michord/internal/formats/ref"
	"github.com/michord/michord/internal/wire"
	"github.com/michord/michord/objects"
	"github.com/michord/michord/pointers"
	"github.com/michord/michord/ring"
)

// Get implements michord.Store.
func (p *Placer) Get(ctx context.Context, key string, opts michord.GetOptions) (*michord.Object, error) {
	const tries = 4
	if err := michord.CheckKey(key); err != nil {
		return nil, err
	}
	p.cfg.Meter.CountIssued()
	e, obj, failure := p.getQuickly(ctx, key, opts)
	for try := 1; e.Key != "" && errors.Is(failure, michord.ErrUnavailable) && try < tries; try++ {
		// The body may have been replaced, or moved, since the pointer was read.
		was := e.Record
		var err error
		switch e, err = p.resolve(ctx, key, false); {
		case errors.Is(err, michord.ErrUnavailable) || err == nil && sameCopies(e.Record, was):
			return nil, failure
		case err != nil:
			return nil, err
		}
		obj, failure = p.open(ctx, e, opts, promise{})
	}
	return obj, failure
}

func sameCopies(a, b pointers.Record) bool {
	return a.Body == b.Body && slices.Equal(a.Holders, b.Holders)
}

// getQuickly overlaps the read of the pointer with that of the body: by a cached
// pointer, or else by an errand. The entry is zero if there is no pointer.
func (p *Placer) getQuickly(ctx context.Context, key string, opts michord.GetOptions) (pointers.Entry, *michord.Object, error) {
	guessed, found, fresh := p.cache.get(key, p.cfg.Wall())
	if fresh && opts.Stale {
		obj, err := p.open(ctx, guessed, opts, promise{})
		return guessed, obj, err
	}
	mailbox := p.cfg.Objects.NewPendingRead()
	defer mailbox.Close()
	errand := &pointers.ForwardedRead{Reader: p.cfg.Ring.Peer(), RequestID: mailbox.RequestID, Coordinate: p.cfg.Meter.Coordinate()}
	var g *guess
	if found && !guessed.Record.Inline() {
		g, errand.Has = p.startGuess(ctx, guessed, opts), guessed.Record.Body
		defer g.abandon()
	}
	if p.cfg.Design == env.Paper {
		errand = nil
	}
	e, sender, err := p.readPointer(ctx, key, opts.Stale, errand)
	if err != nil {
		return e, nil, err
	}
	// A guess at holders that have since changed may be waiting on dead ones.
	if g != nil && (sameCopies(e.Record, guessed.Record) || e.Record.Body == guessed.Record.Body && g.succeeded()) {
		obj, err := g.take()
		return e, obj, err
	}
	obj, err := p.open(ctx, e, opts, promise{sender, mailbox})
	return e, obj, err
}

// promise is a holder that has been told to deliver, or zero.
type promise struct {
	sender  ring.ID
	mailbox *objects.PendingRead
}

// open never says ErrNotFound, since the pointer says that there is a body.
func (p *Placer) open(ctx context.Context, e pointers.Entry, opts michord.GetOptions, promised promise) (*michord.Object, error) {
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
	want := objects.ReadOptions{
		ID: r.Body, Size: r.Size, SHA256: &r.SHA256, Offset: obj.Offset, Length: obj.Length,
		Sources:   p.sources(p.locate(ctx, r.Holders), readingOf(r)),
		OnMissing: func(holder wire.Peer) { p.askToMend(holder, e.Key) },
	}
	if i := slices.IndexFunc(want.Sources, func(s objects.Source) bool { return s.Peer.ID == promised.sender }); i >= 0 {
		// One that fails to deliver may be dead, so it is the last to be asked.
		sender := want.Sources[i : i+1]
		want.Sources, want.Pending = slices.Concat(sender, want.Sources[:i], want.Sources[i+1:], sender), promised.mailbox
	}
	body, err := p.cfg.Objects.Read(ctx, want)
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
	p.cfg.Meter.CountIssued()
	holders, unsure := p.find(ctx, handle.Holders)
	holders = p.withNewHolders(ctx, handle, holders)
	if len(holders) > 0 {
		body, err := p.cfg.Objects.Read(ctx, objects.ReadOptions{
			ID: handle.Body, Size: handle.Size, Offset: obj.Offset, Length: obj.Length, Sources: p.sources(holders, reading{handle.Size, handle.ByLoad}),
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
		return p.open(ctx, e, opts, promise{})
	case err != nil && !errors.Is(err, michord.ErrNotFound):
		return nil, err
	case unsure != nil:
		return nil, michord.ErrUnavailable.Errorf("read generation %d of %q: %w", handle.Generation, handle.Key, unsure)
	}
	return nil, michord.ErrNotFound.Errorf("generation %d of %q is no longer kept", handle.Generation, handle.Key)
}

// withNewHolders adds to a ref's holders those that its copies are known to have
// moved to. If all are lost, it asks the arc rather than wait for each in vain.
func (p *Placer) withNewHolders(ctx context.Context, handle ref.Ref, holders []ring.Member) []ring.Member {
	e, _, _ := p.cache.get(handle.Key, p.cfg.Wall())
	if len(holders) > 0 && !slices.ContainsFunc(holders, func(m ring.Member) bool { return !m.Lost }) {
		brief, cancel := context.WithTimeout(ctx, arcPatience)
		defer cancel()
		if latest, err := p.resolve(brief, handle.Key, true); err == nil {
			e = latest
		}
	}
	if e.Record.Body != handle.Body {
		return holders
	}
	return append(holders, filter(p.locate(ctx, e.Record.Holders), func(m ring.Member) bool { return !among(holders, m.Peer.ID) })...)
}
