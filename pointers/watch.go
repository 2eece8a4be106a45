package pointers

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"iter"
	"math"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/tasks"
	"github.com/michord/michord/pointers/internal/subscription"
	"github.com/michord/michord/ring"
)

const (
	// maxLocalWatches bounds the watches that run at one node.
	maxLocalWatches = 1024
	// watchQueue bounds the updates that wait for a watch's consumer. Past it an update is
	// dropped, and its session is resumed from its position.
	watchQueue = 256
	// A watch renews each session after watchRenewEvery, and gives it up after watchSilentAfter
	// without an update.
	watchRenewEvery  = 2 * time.Second
	watchSilentAfter = 5 * time.Second
	watchTick        = 500 * time.Millisecond
	// progressEvery separates a watch's reports of its position.
	progressEvery = 5 * time.Second
)

// WatchEvent is what a watch yields. It is plumbing for package node.
type WatchEvent struct {
	Kind       WatchEventKind
	Key        string
	Generation michord.Generation
	// Position is where a later watch can resume, without missing a change that this one has
	// not yielded yet.
	Position int64
}

// WatchEventKind tells the events of a watch apart. It is plumbing for package node.
type WatchEventKind uint8

const (
	// WatchProgress only reports a position.
	WatchProgress WatchEventKind = iota
	// WatchPut and WatchDelete report a change to a key.
	WatchPut
	WatchDelete
	// WatchReset says that changes have been missed.
	WatchReset
)

// watchSet routes updates to the watches that run at this node.
type watchSet struct {
	running atomic.Int64

	mu        sync.Mutex
	bySession map[uint64]chan<- receivedUpdate
}

type receivedUpdate struct {
	from ring.ID
	subscription.Update
}

// deliver reports whether an update belongs to a watch. It never blocks.
func (s *watchSet) deliver(from ring.ID, u subscription.Update) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	queue, known := s.bySession[u.Session]
	select {
	case queue <- receivedUpdate{from, u}:
	default:
	}
	return known
}

// route sends a session's updates to a queue, or nowhere if that is nil.
func (s *watchSet) route(session uint64, queue chan<- receivedUpdate) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if queue == nil {
		delete(s.bySession, session)
	} else {
		s.bySession[session] = queue
	}
}

// Watch yields the changes to a key, or with prefix to all the keys that start with it. It
// starts after the position since, or at the present if that is zero. Its first event is a
// WatchProgress. It ends with an error when ctx does, or when the node stops.
//
// The changes to one key come in order. While the consumer keeps up it gets every change.
// After it has fallen behind, or an arc has changed its leader or its span, it gets the latest
// state of each key that changed meanwhile, or a WatchReset. No write ever waits for it.
func (rt *Router) Watch(ctx context.Context, key string, prefix bool, since int64) iter.Seq2[WatchEvent, error] {
	return func(yield func(WatchEvent, error) bool) {
		if err := rt.cfg.Ring.Require(levelLeases); err != nil {
			yield(WatchEvent{}, err)
			return
		}
		defer rt.watches.running.Add(-1)
		if rt.watches.running.Add(1) > maxLocalWatches {
			yield(WatchEvent{}, michord.ErrUnavailable.Errorf("this node already runs %d watches, which is the limit", maxLocalWatches))
			return
		}
		w := newWatch(ctx, rt, subscription.Filter{Key: key, Prefix: prefix}, since)
		err := w.run(func(e WatchEvent) bool { return yield(e, nil) })
		if w.stop(); err != nil {
			yield(WatchEvent{}, err)
		}
	}
}

// watch is one running watch. It has a session with each arc that it concerns. Only the
// consumer's goroutine uses it, so a consumer that blocks renews nothing, and costs the leaders
// nothing once its sessions have timed out.
type watch struct {
	router *Router
	filter subscription.Filter
	// span is the identifiers that the watch concerns.
	span     ring.Span
	openers  *tasks.Group
	updates  chan receivedUpdate
	attempts chan openAttempt

	sessions  map[uint64]*watchSession
	positions *subscription.Positions
	// cursor is the last position that was yielded. It is zero until the watch has started.
	cursor       int64
	lastProgress time.Time
	// missed means that a WatchReset is due. The cursor does not advance until that is yielded.
	missed bool
	// lastErr is why the last attempt to open a session failed.
	lastErr error
}

type watchSession struct {
	subscription.Stream
	// target is the identifier for which it was opened, and since the position that it asked for.
	target ring.ID
	since  int64
}

// openAttempt is the end of a call that opens a session.
type openAttempt struct {
	session uint64
	err     error
}

func newWatch(ctx context.Context, rt *Router, filter subscription.Filter, since int64) *watch {
	w := &watch{
		router:    rt,
		filter:    filter,
		openers:   tasks.NewGroup(ctx),
		updates:   make(chan receivedUpdate, watchQueue),
		attempts:  make(chan openAttempt),
		sessions:  map[uint64]*watchSession{},
		positions: subscription.NewPositions(since),
		cursor:    since,
	}
	if id := ring.KeyID(filter.Key); !filter.Prefix {
		w.span = ring.Span{Start: previous(id), End: id}
	}
	return w
}

// previous returns the identifier just before id.
func previous(id ring.ID) ring.ID {
	for i := len(id) - 1; i >= 0; i-- {
		if id[i]--; id[i] != 0xff {
			break
		}
	}
	return id
}

// run returns nil only when yield asks it to stop.
func (w *watch) run(yield func(WatchEvent) bool) error {
	ctx, began := w.openers.Context(), time.Now()
	ticker := time.NewTicker(watchTick)
	defer ticker.Stop()
	for changed := true; ; {
		if changed {
			w.openMissing()
		}
		if !w.report(yield) {
			return nil
		}
		select {
		case u := <-w.updates:
			if s := w.accept(u); s != nil && !w.apply(s, u.Update, yield) {
				return nil
			}
			changed = u.Opened != nil || w.sessions[u.Session] == nil
		case a := <-w.attempts:
			if s := w.sessions[a.session]; s != nil && s.Arc == nil {
				w.close(s)
			}
			changed, w.lastErr = true, cmp.Or(a.err, w.lastErr)
		case <-ticker.C:
			if w.cursor == 0 && time.Since(began) > requestTimeout+watchTick {
				return michord.ErrUnavailable.Errorf("the watch cannot start: %w", cmp.Or(w.lastErr, errors.New("some arc does not answer")))
			}
			changed = true
			w.renew()
		case <-ctx.Done():
			return michord.ErrUnavailable.Errorf("the watch was given up: %w", context.Cause(ctx))
		case <-w.router.tasks.Context().Done():
			return michord.ErrUnavailable.Errorf("the node has stopped")
		}
	}
}

func (w *watch) stop() {
	w.openers.Stop()
	for _, s := range w.sessions {
		w.close(s)
	}
}

func (w *watch) close(s *watchSession) {
	delete(w.sessions, s.ID)
	if w.router.watches.route(s.ID, nil); s.Arc != nil {
		w.router.sendRequest(s.Leader, s.Closing())
	}
}

func (w *watch) renew() {
	for _, s := range w.sessions {
		switch {
		case s.Arc == nil:
		case time.Since(s.LastHeard) > watchSilentAfter && len(w.updates) == 0:
			w.close(s)
		case time.Since(s.LastRenewed) >= watchRenewEvery:
			w.router.sendRequest(s.Leader, s.Renewal())
		}
	}
	w.positions.Compact()
}

// gaps returns the parts of the watch's span that no open session covers, cut at the nodes in
// them, since each part is then probably one arc.
func (w *watch) gaps() (gaps []ring.Span) {
	var covered []ring.Span
	for _, s := range w.sessions {
		if s.Arc != nil {
			covered = append(covered, s.Arc.Span)
		}
	}
	if !w.filter.Prefix {
		if slices.ContainsFunc(covered, func(s ring.Span) bool { return s.Contains(w.span.End) }) {
			return nil
		}
		return []ring.Span{w.span}
	}
	if len(covered) > 0 && len(uncovered(covered)) == 0 {
		return nil
	}
	bounds := w.router.nodes.arcEnds(math.MaxInt)
	for _, s := range covered {
		bounds = append(bounds, s.Start, s.End)
	}
	slices.SortFunc(bounds, func(a, b ring.ID) int { return bytes.Compare(a[:], b[:]) })
	bounds = slices.Compact(bounds)
	for i, end := range bounds {
		if !slices.ContainsFunc(covered, func(s ring.Span) bool { return s.Contains(end) }) {
			gaps = append(gaps, ring.Span{Start: bounds[(i+len(bounds)-1)%len(bounds)], End: end})
		}
	}
	return gaps
}

// openMissing starts to open a session for each gap, up to arcFanOut at a time.
func (w *watch) openMissing() {
	opening := map[ring.ID]bool{}
	for _, s := range w.sessions {
		if s.Arc == nil {
			opening[s.target] = true
		}
	}
	for _, gap := range w.gaps() {
		if len(opening) < arcFanOut && !opening[gap.End] {
			opening[gap.End] = true
			w.open(gap.End, w.positions.Lowest(gap))
		}
	}
}

func (w *watch) open(target ring.ID, since int64) {
	if w.cursor == 0 {
		since = 0 // Nothing has been promised yet.
	}
	s := &watchSession{Stream: subscription.NewStream(), target: target, since: since}
	w.sessions[s.ID] = s
	w.router.watches.route(s.ID, w.updates)
	req := subscribeRequest{w.router.self, subscription.Open{Session: s.ID, Watch: &w.filter, Since: since}}
	w.openers.Go(func(ctx context.Context) {
		_, err := subscribeCall.do(ctx, w.router, target, req)
		tasks.Sleep(ctx, reopenAfter)
		select {
		case w.attempts <- openAttempt{req.Open.Session, err}:
		case <-ctx.Done():
		}
	})
}

// scope is the part of a session's arc that the watch concerns.
func (w *watch) scope(s *watchSession) ring.Span {
	if w.filter.Prefix {
		return s.Arc.Span
	}
	return w.span
}

// accept returns the session whose next update this is, or nil.
func (w *watch) accept(u receivedUpdate) *watchSession {
	s, verdict := w.sessions[u.Session], subscription.Ignore
	if s != nil {
		verdict = s.Accept(u.from, u.Update)
	}
	switch verdict {
	case subscription.Ignore:
		if refusal, ok := subscription.Refusal(u.Update); ok {
			w.router.sendRequest(u.from, refusal)
		}
		return nil
	case subscription.Broken:
		w.close(s)
		return nil
	}
	if u.Opened != nil && !w.admit(s) {
		return nil
	}
	if u.AckNow && !u.Ended {
		w.router.sendRequest(s.Leader, s.Ack())
	}
	return s
}

// apply yields an update's changes, and reports whether the consumer wants more.
func (w *watch) apply(s *watchSession, u subscription.Update, yield func(WatchEvent) bool) bool {
	for _, e := range u.Events {
		if !w.yieldChange(s, e, yield) {
			return false
		}
	}
	if w.positions.Advance(w.scope(s), u.Position); u.Ended {
		w.close(s)
	}
	return true
}

// admit checks a session that has just opened. Its arc may reach further than the gap for which
// it was opened, to where the watch is further behind. It is then opened again from there.
func (w *watch) admit(s *watchSession) bool {
	for _, other := range w.sessions {
		if other != s && other.Arc != nil && subscription.Overlap(other.Arc.Span, s.Arc.Span) {
			w.close(other)
		}
	}
	if lowest := w.positions.Lowest(w.scope(s)); w.cursor != 0 && (s.since == 0 || lowest < s.since) {
		w.close(s)
		w.open(s.target, lowest)
		return false
	}
	if s.Arc.Reset {
		// The watch may even be ahead of the arc's clock, and would then skip the next changes.
		w.missed = true
		w.positions.Rewind(w.scope(s))
	}
	return true
}

// yieldChange passes a change on, unless an earlier session already has.
func (w *watch) yieldChange(s *watchSession, e subscription.Event, yield func(WatchEvent) bool) bool {
	known := e.Position <= w.positions.At(ring.KeyID(e.Key))
	if w.positions.Advance(w.scope(s), e.Position); known || w.cursor == 0 {
		return true
	}
	if !w.missed {
		w.cursor = w.positions.Lowest(w.span)
	}
	kind := WatchPut
	if e.Deleted {
		kind = WatchDelete
	}
	return yield(WatchEvent{Kind: kind, Key: e.Key, Generation: e.Generation, Position: w.cursor})
}

// report yields the first progress once every arc has answered, a reset that is due, and a
// later progress from time to time. A watch that reaches no arc falls silent, so that a client
// can tell that this node is cut off, and go to another.
func (w *watch) report(yield func(WatchEvent) bool) bool {
	kind, sinceLast := WatchProgress, time.Since(w.lastProgress)
	switch {
	case w.missed && w.isOpening() && sinceLast < progressEvery:
		return true // One reset can then stand for those of several arcs.
	case w.missed:
		kind = WatchReset
	case w.cursor == 0 && w.positions.Lowest(w.span) == 0, w.cursor != 0 && sinceLast < progressEvery:
		return true
	case !w.lastProgress.IsZero() && !w.reachesAnArc():
		return true
	}
	w.cursor, w.missed, w.lastProgress = w.positions.Lowest(w.span), false, time.Now()
	return yield(WatchEvent{Kind: kind, Position: w.cursor})
}

func (w *watch) isOpening() bool {
	for _, s := range w.sessions {
		if s.Arc == nil {
			return true
		}
	}
	return false
}

func (w *watch) reachesAnArc() bool {
	for _, s := range w.sessions {
		if s.Arc != nil {
			return true
		}
	}
	return false
}
