package objects

import (
	"context"
	"errors"
	"sync"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/tasks"
	"github.com/michord/michord/internal/wire"
)

// No transfer to a holder has a deadline, since any deadline is too short for some
// link. It ends when the link does, when the holder says that its disk has hung,
// or when the holder has taken no body bytes at all for a long time.

const (
	// checkEvery is how often a holder that keeps a request waiting is asked about its disk.
	checkEvery = time.Second
	// progressPatience is how long a holder may take no body bytes, of any body.
	progressPatience = 30 * time.Second
	// maxChunkWrites bounds the chunks being written to one holder. The other
	// uploads wait, so that on a slow link some chunk is always about to finish.
	maxChunkWrites = 8
	// maxPeers bounds the nodes whose progress is remembered.
	maxPeers = 4096
)

var (
	errNoProgress = michord.ErrUnavailable.Errorf("it is too %w: it took no bytes for %v", wire.ErrBusy, progressPatience)
	errNoPlace    = michord.ErrUnavailable.Errorf("it is too %w: it had no place for the upload in %v", wire.ErrBusy, busyPatience)
)

// peerState is what the transfers with one node share.
type peerState struct {
	chunkWrites *semaphore.Weighted
	// took and gave are when it last took body bytes from this node, and gave some.
	took, gave lastTime
	// asked is when it was last asked about its disk, and hung when it last said that that hangs.
	asked, hung lastTime
}

// lastTime is when something last happened.
type lastTime struct {
	mu sync.Mutex
	at time.Time
}

func (t *lastTime) mark() { t.markIfOlder(0) }

// markIfOlder does nothing, and returns false, if the last time was less than age ago.
func (t *lastTime) markIfOlder(age time.Duration) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	now := time.Now()
	if now.Sub(t.at) < age {
		return false
	}
	t.at = now
	return true
}

func (t *lastTime) get() time.Time {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.at
}

func (s *Store) peer(id wire.ID) *peerState {
	if p, known := s.peers.Get(id); known {
		return p
	}
	p := &peerState{chunkWrites: semaphore.NewWeighted(maxChunkWrites)}
	if earlier, known, _ := s.peers.PeekOrAdd(id, p); known {
		return earlier
	}
	return p
}

// LastProgress is when a holder last took body bytes from this node, or zero.
func (s *Store) LastProgress(holder wire.ID) time.Time { return s.peer(holder).took.get() }

// watch gives up on the requests of one exchange with a holder, by ending their context.
type watch struct {
	store  *Store
	holder wire.Peer
	peer   *peerState
	ctx    context.Context
	cancel context.CancelCauseFunc
	// unlimited is for work whose progress cannot be seen from here.
	unlimited bool
}

// watch returns a watch that the caller must stop.
func (s *Store) watch(ctx context.Context, holder wire.Peer) *watch {
	w := &watch{store: s, holder: holder, peer: s.peer(holder.ID)}
	w.ctx, w.cancel = context.WithCancelCause(ctx)
	return w
}

func (w *watch) stop() { w.cancel(nil) }

// wait runs op, which must end when w.ctx does.
func (w *watch) wait(op func() error) error {
	began := time.Now()
	waiting, ended := context.WithCancel(w.ctx)
	defer ended()
	defer time.AfterFunc(checkEvery, func() {
		for w.check(waiting, began) && tasks.Sleep(waiting, checkEvery) {
			continue
		}
	}).Stop()
	err := op()
	if err == nil {
		return nil
	}
	if cause := context.Cause(w.ctx); errors.Is(cause, errDiskHung) || errors.Is(cause, errNoProgress) || errors.Is(cause, errNoPlace) {
		return cause
	}
	return err
}

// send is wait, for an op whose success shows that the holder takes body bytes.
func (w *watch) send(op func() error) error {
	err := w.wait(op)
	if err == nil {
		w.peer.took.mark()
	}
	return err
}

// check reports whether to go on waiting for what began at that time.
func (w *watch) check(waiting context.Context, began time.Time) bool {
	// A node of level 1 does not know the call, and so is judged by its progress alone.
	if level, _ := w.store.cfg.Endpoint.PeerLevel(w.holder.ID); level > 1 && w.peer.asked.markIfOlder(checkEvery) {
		if hung, _ := diskHungCall.Do(waiting, w.store.cfg.Endpoint, w.holder, struct{}{}); hung {
			w.peer.hung.mark()
		}
	}
	switch {
	case waiting.Err() != nil:
	case time.Since(w.peer.hung.get()) < 2*checkEvery:
		w.cancel(errDiskHung)
	case !w.unlimited && min(time.Since(began), time.Since(w.peer.took.get())) >= progressPatience:
		w.cancel(errNoProgress)
	default:
		return true
	}
	return false
}

// turnedAway reports whether a request was refused, undelivered, by a node or a link
// that is at one of its limits.
func turnedAway(err error) bool {
	return errors.Is(err, wire.ErrBusy) && errors.Is(err, wire.ErrUnsent)
}

// retryWhile repeats a request for as long as again accepts its error.
func retryWhile(ctx context.Context, again func(error) bool, request func() error) error {
	for pause := 50 * time.Millisecond; ; pause = min(2*pause, time.Second) {
		if err := request(); !again(err) || !tasks.Sleep(ctx, pause) {
			return err
		}
	}
}
