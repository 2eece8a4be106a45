package wire

import (
	"context"
	"errors"
	"sync"
)

var errLinkDown = errors.New("the link went down")

// conn is an endpoint's state for one link. It is the link's Receiver.
type conn struct {
	// These fields never change. ctx ends when the link does.
	endpoint *Endpoint
	peer     *peerConns
	link     Link
	ctx      context.Context
	cancel   context.CancelFunc

	// mu guards the remaining fields. The first group is for the calls that this node makes.
	mu       sync.Mutex
	lastCall uint64
	// replies has a channel for each call that awaits its reply, by the call's number.
	replies map[uint64]chan frame

	// These two are nil until the link carries bulk traffic (see bulk.go). budgets is by method.
	// cancels has the peer's bulk calls that are being served, by number.
	budgets map[string]*methodBudget
	cancels map[uint64]context.CancelFunc

	// openStreams counts the transfers that this side has opened and not closed.
	openStreams int

	// The rest tells whether the link is dead or idle (see keepalive.go).

	// busy counts open transfers, running handlers, and senders that wait for their budget.
	busy int
	// awaitingAnswer means that this node has sent something since it last heard from the peer.
	awaitingAnswer bool
	// suspect means that a newer link to the peer has gone down since then.
	suspect bool
	// silentTicks counts the ticks since then in which this node was waiting for the peer.
	silentTicks int
	// idleTicks counts the ticks since the link last carried anything but pings.
	idleTicks int
}

func newConn(e *Endpoint, peer *peerConns, link Link) *conn {
	c := &conn{endpoint: e, peer: peer, link: link, replies: map[uint64]chan frame{}}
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

// noteSending refuses a frame that is too large. Otherwise it records that the link is in use.
func (c *conn) noteSending(frame []byte) error {
	if err := checkSize(len(frame)); err != nil {
		return err
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.awaitingAnswer, c.idleTicks = true, 0
	return nil
}

// noticeFrame is an encoded notice, and the class in which to send it.
type noticeFrame struct {
	frame []byte
	bulk  bool
}

// sendNotice queues a notice, or drops it if the link cannot take it.
func (c *conn) sendNotice(n noticeFrame) {
	if c.checkLevel() != nil {
		return
	}
	if n.bulk {
		_ = c.sendBulk(n.frame, func() {})
	} else {
		_ = c.send(n.frame)
	}
}

// Frame handles a frame from the peer. Any frame shows that the link is alive, and one that
// cannot be decoded closes it.
func (c *conn) Frame(b []byte) {
	f, err := decodeFrame(b)
	if err != nil {
		c.link.Close()
		return
	}
	c.mu.Lock()
	wasSuspect := c.suspect
	c.suspect, c.awaitingAnswer, c.silentTicks = false, false, 0
	if f.kind != framePing && f.kind != framePong {
		c.idleTicks = 0
	}
	var reply chan frame
	if f.kind == frameReply || f.kind == frameFailure {
		reply = c.replies[f.call]
		delete(c.replies, f.call)
	}
	c.mu.Unlock()

	if wasSuspect {
		c.endpoint.pool.restore(c)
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
		_ = c.link.Send(frame{kind: framePong}.encode()) // If this is lost, the peer pings again.
	}
}

// Down fails the link's calls and cancels its handlers. It takes the link out of the pool
// first, so that a caller who tries again gets a new one.
func (c *conn) Down() {
	c.endpoint.pool.remove(c)
	c.cancel()
}
