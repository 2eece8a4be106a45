package placer

import (
	"bytes"
	"context"
	"encoding/hex"
	"errors"
	"io"
	"slices"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/formats/options"
	"github.com/michord/michord/internal/formats/ref"
	"github.com/michord/michord/internal/wire"
	"github.com/michord/michord/metrics"
	"github.com/michord/michord/objects"
	"github.com/michord/michord/placer/internal/members"
	"github.com/michord/michord/pointers"
	"github.com/michord/michord/ring"
)

// reader serves gets.
type reader struct {
	ring     *ring.Ring
	objects  *objects.Store
	meter    *metrics.Meter
	resolver Resolver
	bodies   *bodyCache
	sources  *sourceSorter
	// reportMissing tells a holder that it lacks its copy of a key's body. It does not block.
	reportMissing func(holder wire.Peer, key string)
}

// get opens a key's object. If no holder gives the body, it tries a few times more, as long as the
// pointer keeps changing.
func (r *reader) get(ctx context.Context, key string, opts michord.GetOptions) (*michord.Object, error) {
	const tries = 4
	if err := michord.CheckKey(key); err != nil {
		return nil, err
	}
	r.meter.CountIssued()
	e, obj, failure := r.getOverlapped(ctx, key, opts)
	for try := 1; e.Key != "" && errors.Is(failure, michord.ErrUnavailable) && try < tries; try++ {
		// The body may have been replaced, or moved, since the pointer was read.
		was := e.Record
		var err error
		switch e, err = resolve(ctx, r.resolver, key, false); {
		case errors.Is(err, michord.ErrUnavailable) || err == nil && sameCopies(e.Record, was):
			return nil, failure
		case err != nil:
			return nil, err
		}
		obj, failure = r.open(ctx, e, opts, expectedPush{})
	}
	return obj, failure
}

func sameCopies(a, b pointers.Record) bool {
	return a.Body == b.Body && slices.Equal(a.Holders, b.Holders)
}

// getOverlapped reads the pointer and opens the body. If the pointer has to come from another
// node, it overlaps the two: it opens the body by a cached pointer meanwhile, and asks the arc to
// forward the read to a holder if the cached pointer is not the current one.
// The entry is zero if no pointer could be read.
func (r *reader) getOverlapped(ctx context.Context, key string, opts michord.GetOptions) (pointers.Entry, *michord.Object, error) {
	if e, ok := r.resolver.Local(key); ok {
		obj, err := r.open(ctx, e, opts, expectedPush{})
		return e, obj, err
	}
	cached, found, fresh := r.resolver.Cached(key)
	if fresh && opts.Stale {
		obj, err := r.open(ctx, cached, opts, expectedPush{})
		return cached, obj, err
	}
	pending := r.objects.NewPendingRead()
	defer pending.Close()
	forward := &pointers.ForwardedRead{Reader: r.ring.Peer(), RequestID: pending.RequestID, Coordinate: r.meter.Coordinate()}
	var early *speculativeRead
	if found && !cached.Record.Inline() {
		early, forward.Has = r.startSpeculativeRead(ctx, cached, opts), cached.Record.Body
		defer early.abandon()
	}
	e, sender, err := r.resolver.Read(ctx, key, opts.Stale, forward)
	if err != nil {
		return e, nil, err
	}
	// If the holders have changed, the speculative read may be waiting for dead ones, so it is used
	// only if it has succeeded already.
	if early != nil && (sameCopies(e.Record, cached.Record) || e.Record.Body == cached.Record.Body && early.succeeded()) {
		obj, err := early.take()
		return e, obj, err
	}
	obj, err := r.open(ctx, e, opts, expectedPush{sender, pending})
	return e, obj, err
}

// expectedPush is a holder that has been told to push a body, and where the push will arrive.
// It is zero if there is none.
type expectedPush struct {
	sender  ring.ID
	pending *objects.PendingRead
}

// open opens the body of an entry. Its error is never ErrNotFound, since the pointer says that
// there is a body.
func (r *reader) open(ctx context.Context, e pointers.Entry, opts michord.GetOptions, push expectedPush) (*michord.Object, error) {
	record := e.Record
	obj, err := objectRange(record.Generation, record.Size, opts)
	if err != nil {
		return nil, err
	}
	obj.SHA256, obj.ContentType = hex.EncodeToString(record.SHA256[:]), record.ContentType
	data, inMemory := record.Data, record.Inline()
	if !inMemory {
		data, inMemory = r.bodies.get(record.Body)
	}
	if inMemory {
		obj.Body = io.NopCloser(bytes.NewReader(data[obj.Offset:][:obj.Length]))
		return obj, nil
	}
	read := objects.ReadOptions{
		ID: record.Body, Size: record.Size, SHA256: &record.SHA256, Offset: obj.Offset, Length: obj.Length,
		Sources:   r.sources.forRead(members.Locate(ctx, r.ring, record.Holders), readKindOf(record)),
		OnMissing: func(holder wire.Peer) { r.reportMissing(holder, e.Key) },
	}
	if i := slices.IndexFunc(read.Sources, func(s objects.Source) bool { return s.Peer.ID == push.sender }); i >= 0 {
		// The sender comes first, for its push. If that does not arrive it may be dead, so it is the
		// last to be asked.
		sender := read.Sources[i : i+1]
		read.Sources, read.Pending = slices.Concat(sender, read.Sources[:i], read.Sources[i+1:], sender), push.pending
	}
	body, err := r.objects.Read(ctx, read)
	if err != nil {
		return nil, michord.ErrUnavailable.Errorf("read %q: %w", e.Key, err)
	}
	if obj.Body = body; obj.Length == record.Size && r.mayCache(record) {
		obj.Body = r.bodies.fillFrom(record.Body, record.Size, body)
	}
	return obj, nil
}

// mayCache reports whether this node may keep a body that it has read. A holder has no need to,
// and a node outside the object's constraint must not.
func (r *reader) mayCache(record pointers.Record) bool {
	if slices.Contains(record.Holders, r.ring.Peer().ID) {
		return false
	}
	constraint, err := parseWhere(record.Where)
	return err == nil && (len(constraint) == 0 || constraint.matches(r.ring.Self()))
}

// objectRange returns an object, still without its body, with the offset and length that the
// options ask for.
func objectRange(generation michord.Generation, size int64, opts michord.GetOptions) (*michord.Object, error) {
	offset, length, err := options.ResolveRange(size, opts)
	if err != nil {
		return nil, err
	}
	return &michord.Object{Generation: generation, Size: size, Offset: offset, Length: length}, nil
}

// getRef opens the version that a ref names. It reads the pointer only if the ref's holders do
// not give the body.
func (r *reader) getRef(ctx context.Context, text string, opts michord.GetOptions) (*michord.Object, error) {
	handle, err := ref.Parse(text)
	if err != nil {
		return nil, err
	}
	obj, err := objectRange(handle.Generation, handle.Size, opts)
	if err != nil {
		return nil, err
	}
	r.meter.CountIssued()
	holders, unreachable := r.findByPrefix(ctx, handle.Holders)
	holders = r.withNewHolders(ctx, handle, holders)
	if len(holders) > 0 {
		body, err := r.objects.Read(ctx, objects.ReadOptions{
			ID: handle.Body, Size: handle.Size, Offset: obj.Offset, Length: obj.Length, Sources: r.sources.forRead(holders, readKind{handle.Size, handle.ByLoad}),
		})
		if err == nil {
			obj.SHA256, obj.ContentType, obj.Body = hex.EncodeToString(body.Header.SHA256[:]), body.Header.ContentType, body
			return obj, nil
		}
		if !errors.Is(err, michord.ErrNotFound) {
			unreachable = err
		}
	}

	// A version never changes, so a stale pointer to it is as good as any.
	e, err := resolve(ctx, r.resolver, handle.Key, len(handle.Holders) == 0)
	if err == nil && e.Record.Generation < handle.Generation {
		e, err = resolve(ctx, r.resolver, handle.Key, false)
	}
	switch {
	case err == nil && (e.Record.Body == handle.Body || movedOutOfPointer(handle, e.Record)):
		return r.open(ctx, e, opts, expectedPush{})
	case err != nil && !errors.Is(err, michord.ErrNotFound):
		return nil, err
	case unreachable != nil:
		return nil, michord.ErrUnavailable.Errorf("read generation %d of %q: %w", handle.Generation, handle.Key, unreachable)
	}
	return nil, michord.ErrNotFound.Errorf("generation %d of %q is no longer kept", handle.Generation, handle.Key)
}

// withNewHolders adds to a ref's holders those that its copies are known to have moved to. If
// all of the ref's are lost, it asks the arc rather than wait for each in vain.
func (r *reader) withNewHolders(ctx context.Context, handle ref.Ref, holders []ring.Member) []ring.Member {
	e, _, _ := r.resolver.Cached(handle.Key)
	if len(holders) > 0 && !slices.ContainsFunc(holders, func(m ring.Member) bool { return !m.Lost }) {
		brief, cancel := context.WithTimeout(ctx, optionalReadTimeout)
		defer cancel()
		if latest, err := resolve(brief, r.resolver, handle.Key, true); err == nil {
			e = latest
		}
	}
	if e.Record.Body != handle.Body {
		return holders
	}
	return append(holders, filter(members.Locate(ctx, r.ring, e.Record.Holders), func(m ring.Member) bool { return !members.Contains(holders, m.Peer.ID) })...)
}

// findByPrefix returns those of a ref's holders that can be found, and why some could not. A ref
// has only the start of each holder's identifier.
func (r *reader) findByPrefix(ctx context.Context, prefixes []ref.Holder) (holders []ring.Member, unreachable error) {
	for _, prefix := range prefixes {
		if m, err := r.ring.Find(ctx, prefix[:]); err != nil {
			unreachable = err
		} else if !m.Gone {
			holders = append(holders, m)
		}
	}
	return holders, unreachable
}
