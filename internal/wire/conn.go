package wire

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync"
	"time"
)

// A link that owes us an answer is pinged once it falls silent, and closed if
// it stays so. Silence is counted in turns of the watcher rather than by the
// clock, so that a pause of this process condemns nobody.
const (
	watchPeriod = time.Second
	pingAfter   = 2
	deadAfter   = 6
)

var errLinkDown = errors.New("the link went down")

// conn is a link and the calls in flight on it.
type conn struct {
	endpoint *Endpoint
	remote   *remote
	link     Link
	ctx      context.Context // ends when the link does
	cancel   context.CancelFunc

	mu       sync.Mutex
	lastCall uint64
	waiting  map[uint64]chan frame
	// These two are nil until the link carries bulk.
	allowances map[string]*allowance         // by method
	served     map[uint64]context.CancelFunc // the peer's bulk calls in progress

	busy    int  // streams, and calls being served
	opened  int  // streams that this side opened
	doubted bool // a newer link has gone down since we last heard
	unheard bool // we asked something since we last heard
	silent  int  // turns of the watcher since we last heard, while waiting
	unused  int  // turns of the watcher since any traffic
}

func newConn(e *Endpoint, r *remote, link Link) *conn {
	c := &conn{endpoint: e, remote: r, link: link, waiting: map[uint64]chan frame{}}
	c.ctx, c.cancel = context.WithCancel(e.tasks.Context())
	return c
}

// send queues a control frame.
func (c *conn) send(frame []byte) error {
	if err := c.noteSending(frame); err != nil {
		return err
	}
	return c.link.Send(frame)
}

// noteSending refuses a frame that is too large, and otherwise counts the link as used.
func (c *conn) noteSending(frame []byte) error {
	if err := checkSize(len(frame)); err != nil {
		return err
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.unheard, c.unused = true, 0
	return nil
}

// notice is the frame of a notice, and its class.
type notice struct {
	frame []byte
	bulk  bool
}

// notify sends a notice, which may be lost.
func (c *conn) notify(n notice) {
	switch {
	case c.checkLevel() != nil:
	case n.bulk:
		_ = c.sendBulk(n.frame, func() {})
	default:
		_ = c.send(n.frame)
	}
}

func (c *conn) call(ctx context.Context, method string, payload []byte) ([]byte, error) {
	f, reply, done := c.newCall(ctx, method, payload)
	defer done()
	if err := c.send(f.encode()); err != nil {
		return nil, unsentError{err}
	}
	return c.await(ctx, reply)
}

// newCall numbers a call, whose reply is expected until done is called.
func (c *conn) newCall(ctx context.Context, method string, payload []byte) (f frame, reply chan frame, done func()) {
	f = frame{kind: frameCall, ring: c.endpoint.Ring(), method: method, payload: payload}
	if deadline, ok := ctx.Deadline(); ok {
		f.patience = max(time.Until(deadline), time.Millisecond)
	}
	reply = make(chan frame, 1)
	c.mu.Lock()
	defer c.mu.Unlock()
	c.lastCall++
	call := c.lastCall
	f.call, c.waiting[call] = call, reply
	return f, reply, func() {
		c.mu.Lock()
		defer c.mu.Unlock()
		delete(c.waiting, call)
	}
}

func (c *conn) await(ctx context.Context, reply chan frame) ([]byte, error) {
	select {
	case r := <-reply:
		return r.result()
	case <-ctx.Done():
		return nil, fmt.Errorf("no reply: %w", ctx.Err())
	case <-c.ctx.Done():
		if len(reply) > 0 { // it came just before
			return (<-reply).result()
		}
		return nil, c.whyDown()
	}
}

// whyDown is the link's own word on its end, if it has one.
func (c *conn) whyDown() error {
	if l, ok := c.link.(*quicLink); ok {
		return cmp.Or(l.ended(), errLinkDown)
	}
	return errLinkDown
}

func (c *conn) Frame(b []byte) {
	f, err := decodeFrame(b)
	if err != nil {
		c.link.Close()
		return
	}
	c.mu.Lock()
	doubted := c.doubted
	c.doubted, c.unheard, c.silent = false, false, 0
	if f.kind != framePing && f.kind != framePong {
		c.unused = 0
	}
	var reply chan frame
	if f.kind == frameReply || f.kind == frameFailure {
		reply = c.waiting[f.call]
		delete(c.waiting, f.call)
	}
	c.mu.Unlock()

	if doubted {
		c.endpoint.reinstate(c)
	}
	switch {
	case reply != nil:
		reply <- f
	case f.kind == frameCall:
		c.serveCall(f)
	case f.kind == frameNotice:
		if h, refused := c.endpoint.handlerFor(f, c.link.Level()); refused == nil {
			h.notice(c.link.Peer(), f.payload)
		}
	case f.kind == frameCancel:
		c.cancelCall(f.call)
	case f.kind == framePing:
		_ = c.link.Send(frame{kind: framePong}.encode()) // the peer asks again
	}
}

// openInTurn is openPipe, once fewer than limit transfers of the method are open.
func (c *conn) openInTurn(ctx context.Context, method string, limit int) (Pipe, func(), error) {
	if limit == 0 {
		return c.openPipe(ctx)
	}
	open := c.allowance(method, limit).transfers
	if err := c.acquire(ctx, open, 1); err != nil {
		return nil, nil, unsentError{err}
	}
	pipe, release, err := c.openPipe(ctx)
	if err != nil {
		open.Release(1)
		return nil, nil, err
	}
	return pipe, func() {
		release()
		open.Release(1)
	}, nil
}

// openPipe refuses at once where this side has all its streams open. Short of
// that it may wait, for the peer to finish with those that were closed.
func (c *conn) openPipe(ctx context.Context) (pipe Pipe, release func(), err error) {
	c.mu.Lock()
	c.opened++
	full := c.opened > maxStreams
	c.mu.Unlock()
	c.addBusy(1)
	release = func() {
		c.addBusy(-1)
		c.mu.Lock()
		defer c.mu.Unlock()
		c.opened--
	}
	if !full {
		patient, cancel := context.WithTimeout(ctx, dialTimeout)
		defer cancel()
		if pipe, err = c.link.OpenPipe(patient); err == nil {
			return pipe, release, nil
		}
		full = patient.Err() != nil && ctx.Err() == nil
	}
	release()
	if full {
		err = busyError{errors.New("the limit of transfers with that node is reached: try again")}
	}
	return nil, nil, unsentError{err}
}

func (c *conn) addBusy(n int) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.busy += n
	c.unused = 0
}

// Down leaves the pool first, so that a caller who tries again gets a new link.
func (c *conn) Down() {
	c.endpoint.forget(c)
	c.cancel()
}

// doubt asks for a sign of life.
func (c *conn) doubt() {
	c.mu.Lock()
	c.doubted, c.unheard = true, true
	c.mu.Unlock()
	c.ping()
}

func (c *conn) ping() {
	_ = c.link.Send(frame{kind: framePing}.encode()) // silence closes the link
}

// inUse is called with c.mu held.
func (c *conn) inUse() bool { return c.busy > 0 || len(c.waiting) > 0 }

// idleness is lowest for a link in use.
func (c *conn) idleness() int {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.inUse() {
		return -1
	}
	return c.unused
}

// watch takes one turn, and returns for how many the link has been unused.
func (c *conn) watch() (unused int) {
	c.mu.Lock()
	inUse := c.inUse()
	if inUse || c.unheard {
		c.silent++
	}
	if !inUse {
		unused = c.unused
		c.unused++
	}
	silent := c.silent
	c.mu.Unlock()

	switch {
	case silent >= deadAfter && silent >= deadAfter+int(2*c.link.RTT()/watchPeriod):
		c.link.Close()
	case silent >= pingAfter:
		c.ping()
	}
	return unused
}
