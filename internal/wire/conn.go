package wire

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/michord/michord/internal/codec"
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
	link     Link
	ctx      context.Context // ends when the link does
	cancel   context.CancelFunc

	mu       sync.Mutex
	lastCall uint64
	waiting  map[uint64]chan frame
	busy     int  // streams, and calls being served
	unheard  bool // we asked something since we last heard
	silent   int  // turns of the watcher since we last heard, while waiting
	unused   int  // turns of the watcher since any traffic
}

func newConn(e *Endpoint, link Link) *conn {
	c := &conn{endpoint: e, link: link, waiting: map[uint64]chan frame{}}
	c.ctx, c.cancel = context.WithCancel(e.crew.Context())
	return c
}

func (c *conn) send(frame []byte) error {
	if len(frame) > MaxFrame {
		return fmt.Errorf("a message of %d bytes is past the limit of %d", len(frame), MaxFrame)
	}
	c.mu.Lock()
	c.unheard, c.unused = true, 0
	c.mu.Unlock()
	return c.link.Send(frame)
}

func (c *conn) call(ctx context.Context, method string, payload []byte) ([]byte, error) {
	f := frame{kind: frameCall, ring: c.endpoint.Ring(), method: method, payload: payload}
	if deadline, ok := ctx.Deadline(); ok {
		f.patience = max(time.Until(deadline), time.Millisecond)
	}
	reply := make(chan frame, 1)
	c.mu.Lock()
	c.lastCall++
	f.call = c.lastCall
	c.waiting[f.call] = reply
	c.mu.Unlock()
	defer func() {
		c.mu.Lock()
		delete(c.waiting, f.call)
		c.mu.Unlock()
	}()

	if err := c.send(f.encode()); err != nil {
		return nil, unsentError{err}
	}
	select {
	case r := <-reply:
		if r.kind == frameReply {
			return r.payload, nil
		}
		failed, err := codec.Decode[failure](r.payload)
		if err != nil {
			return nil, err
		}
		return nil, failed.err()
	case <-ctx.Done():
		return nil, fmt.Errorf("no reply: %w", ctx.Err())
	case <-c.ctx.Done():
		return nil, errLinkDown
	}
}

func (c *conn) Frame(b []byte) {
	f, err := decodeFrame(b)
	if err != nil {
		c.link.Close()
		return
	}
	c.mu.Lock()
	c.unheard, c.silent = false, 0
	if f.kind != framePing && f.kind != framePong {
		c.unused = 0
	}
	var reply chan frame
	if f.kind == frameReply || f.kind == frameFailure {
		reply = c.waiting[f.call]
		delete(c.waiting, f.call)
	}
	c.mu.Unlock()

	switch {
	case reply != nil:
		reply <- f
	case f.kind == frameCall:
		c.serveCall(f)
	case f.kind == frameNotice:
		if h, refusal := c.endpoint.handlerFor(f); refusal == nil && h.notice != nil {
			h.notice(c.link.Peer(), f.payload)
		}
	case f.kind == framePing:
		_ = c.link.Send(frame{kind: framePong}.encode()) // the peer asks again
	}
}

func (c *conn) serveCall(f frame) {
	answer := func(kind frameKind, payload []byte) error {
		return c.send(frame{kind: kind, call: f.call, payload: payload}.encode())
	}
	fail := func(why failure) {
		_ = answer(frameFailure, codec.Encode(why)) // the caller times out instead
	}
	h, refusal := c.endpoint.handlerFor(f)
	if refusal == nil && h.call == nil {
		refusal = &failure{Message: f.method + " is not a call", Unsent: true}
	}
	if refusal != nil {
		fail(*refusal)
		return
	}
	started := c.spawn(func() {
		ctx := c.ctx
		if f.patience > 0 {
			var cancel context.CancelFunc
			ctx, cancel = context.WithTimeout(ctx, f.patience)
			defer cancel()
		}
		payload, err := h.call(ctx, c.link.Peer(), f.payload)
		if err == nil {
			err = answer(frameReply, payload)
		}
		if err != nil {
			fail(failureOf(err))
		}
	})
	if !started {
		fail(failure{Message: "the node is too busy", Unsent: true})
	}
}

// spawn runs a handler, unless the node serves too many already.
func (c *conn) spawn(serve func()) bool {
	e := c.endpoint
	c.addBusy(1)
	done := func() {
		e.serving.Add(-1)
		c.addBusy(-1)
	}
	started := e.serving.Add(1) <= maxHandlers && e.crew.Go(func(context.Context) {
		defer done()
		serve()
	})
	if !started {
		done()
	}
	return started
}

func (c *conn) addBusy(n int) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.busy += n
	c.unused = 0
}

func (c *conn) Pipe(p Pipe) {
	if !c.spawn(func() { c.endpoint.serveStream(c.ctx, c.link.Peer(), p) }) {
		p.Abort()
	}
}

func (c *conn) Down() {
	c.cancel()
	c.endpoint.forget(c)
}

// watch takes one turn, and returns for how many the link has been unused.
func (c *conn) watch() (unused int) {
	c.mu.Lock()
	inUse := c.busy > 0 || len(c.waiting) > 0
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
		_ = c.link.Send(frame{kind: framePing}.encode()) // silence closes the link
	}
	return unused
}
