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

// No transfer to a holder has a deadline, since any deadline is too short for some link. A
// transfer ends when the link does, when the holder says that its disk has hung, or when the
// holder has accepted no body bytes at all for a long time.

const (
	// checkEvery is how often a holder that keeps a request waiting is asked about its disk.
	checkEvery = time.Second
	// progressTimeout is how long a holder may go without accepting bytes of any body.
	progressTimeout = 30 * time.Second
	// maxChunkWrites limits the chunks being written to one holder at once. Other uploads
	// wait, so that even on a slow link some chunk is always about to finish.
	maxChunkWrites = 8
	// maxPeers limits the nodes whose progress is remembered.
	maxPeers = 4096
)

var (
	errNoProgress   = michord.ErrUnavailable.Errorf("it is too %w: it took no bytes for %v", wire.ErrBusy, progressTimeout)
	errNoUploadSlot = michord.ErrUnavailable.Errorf("it is too %w: it had no place for the upload in %v", wire.ErrBusy, busyTimeout)
)

// peerState is the state that all transfers with one node share.
type peerState struct {
	chunkWrites *semaphore.Weighted
	// lastAccepted is when the node last accepted body bytes from this one, and lastSent when
	// it last sent some.
	lastAccepted, lastSent eventTime
	// lastDiskCheck is when it was last asked about its disk, and lastDiskHung when it last
	// answered that the disk hangs.
	lastDiskCheck, lastDiskHung eventTime
}

// eventTime is when something last happened. It is safe for concurrent use.
type eventTime struct {
	mu sync.Mutex
	at time.Time
}

func (t *eventTime) mark() { t.markIfOlder(0) }

// markIfOlder sets the time to now, unless it is less than age ago, and reports whether it
// did.
func (t *eventTime) markIfOlder(age time.Duration) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	now := time.Now()
	if now.Sub(t.at) < age {
		return false
	}
	t.at = now
	return true
}

func (t *eventTime) get() time.Time {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.at
}

func (c *client) peer(id wire.ID) *peerState {
	if p, known := c.peers.Get(id); known {
		return p
	}
	p := &peerState{chunkWrites: semaphore.NewWeighted(maxChunkWrites)}
	if earlier, known, _ := c.peers.PeekOrAdd(id, p); known {
		return earlier
	}
	return p
}

// LastProgress returns when a holder last accepted body bytes from this node, or the zero
// time.
func (c *client) LastProgress(holder wire.ID) time.Time { return c.peer(holder).lastAccepted.get() }

// watchdog cancels the requests of one exchange with a holder, through ctx, if the holder's
// disk hangs or the holder stops making progress.
type watchdog struct {
	client *client
	holder wire.Peer
	peer   *peerState
	ctx    context.Context
	cancel context.CancelCauseFunc
	// noProgressLimit is set for work whose progress this node cannot see.
	noProgressLimit bool
}

// newWatchdog returns a watchdog that the caller must stop.
func (c *client) newWatchdog(ctx context.Context, holder wire.Peer) *watchdog {
	w := &watchdog{client: c, holder: holder, peer: c.peer(holder.ID)}
	w.ctx, w.cancel = context.WithCancelCause(ctx)
	return w
}

func (w *watchdog) stop() { w.cancel(nil) }

// wait runs op, which must return when w.ctx ends, and checks the holder meanwhile. If the
// watchdog cancelled op, the error says why.
func (w *watchdog) wait(op func() error) error {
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
	if cause := context.Cause(w.ctx); errors.Is(cause, errDiskHung) || errors.Is(cause, errNoProgress) || errors.Is(cause, errNoUploadSlot) {
		return cause
	}
	return err
}

// send is wait for an op that sends body bytes, so that its success counts as progress.
func (w *watchdog) send(op func() error) error {
	err := w.wait(op)
	if err == nil {
		w.peer.lastAccepted.mark()
	}
	return err
}

// check reports whether to keep waiting for an operation that started at began, and cancels it
// if not. waiting ends when the operation does.
func (w *watchdog) check(waiting context.Context, began time.Time) bool {
	// A node of feature level 1 does not know this call, so only its progress is watched.
	if level, _ := w.client.endpoint.PeerLevel(w.holder.ID); level > 1 && w.peer.lastDiskCheck.markIfOlder(checkEvery) {
		if hung, _ := diskHungCall.Do(waiting, w.client.endpoint, w.holder, struct{}{}); hung {
			w.peer.lastDiskHung.mark()
		}
	}
	switch {
	case waiting.Err() != nil:
	case time.Since(w.peer.lastDiskHung.get()) < 2*checkEvery:
		w.cancel(errDiskHung)
	case !w.noProgressLimit && min(time.Since(began), time.Since(w.peer.lastAccepted.get())) >= progressTimeout:
		w.cancel(errNoProgress)
	default:
		return true
	}
	return false
}
