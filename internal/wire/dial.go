package wire

import (
	"context"
	"errors"
	"fmt"
	"slices"
)

// pendingDial is an attempt to make a link. Everyone who needs a link to that peer meanwhile
// shares it.
type pendingDial struct {
	// done is closed once conn or err is set.
	done chan struct{}
	conn *conn
	err  error
	// notices wait to be sent on the new link, and noticeBytes is their total size.
	notices     []noticeFrame
	noticeBytes int
}

// withConn calls use with a link to a peer. If that link turns out to have ended before the
// pool heard of it, nothing was sent, and use is called once more with a new link.
func (p *pool) withConn(ctx context.Context, peer Peer, use func(*conn) error) error {
	for first := true; ; first = false {
		c, err := p.connect(ctx, peer)
		if err != nil {
			return err
		}
		if err := c.checkLevel(); err != nil {
			return err
		}
		err = use(c)
		wasAlreadyDown := errors.Is(err, ErrUnsent) && errors.Is(err, errLinkDown)
		if !first || !wasAlreadyDown {
			return err
		}
		p.remove(c)
	}
}

// connect returns the current link to a peer, and dials one if there is none. Its error is an
// ErrUnsent.
func (p *pool) connect(ctx context.Context, peer Peer) (*conn, error) {
	p.mu.Lock()
	if c := p.current(peer.ID); c != nil {
		p.mu.Unlock()
		countCall(ctx, true)
		return c, nil
	}
	d := p.startDial(peer)
	p.mu.Unlock()
	countCall(ctx, false)
	select {
	case <-d.done:
		if d.err != nil {
			return nil, unsentError{d.err}
		}
		return d.conn, nil
	case <-ctx.Done():
		return nil, unsentError{fmt.Errorf("no answer from %s: %w", peer.Addr, ctx.Err())}
	}
}

// sendNotice sends a notice without waiting. If there is no link, it starts a dial, and queues
// the notice for it if there is room.
func (p *pool) sendNotice(peer Peer, n noticeFrame) {
	p.mu.Lock()
	c := p.current(peer.ID)
	if c == nil {
		if d := p.startDial(peer); len(d.notices) < maxDialNotices && d.noticeBytes+len(n.frame) <= MaxFrame {
			d.notices = append(d.notices, n)
			d.noticeBytes += len(n.frame)
		}
	}
	p.mu.Unlock()
	if c != nil {
		c.sendNotice(n)
	}
}

// startDial returns the pending dial to a peer, and starts one if there is none. The caller
// holds p.mu.
func (p *pool) startDial(peer Peer) *pendingDial {
	if d := p.dials[peer]; d != nil {
		return d
	}
	d := &pendingDial{done: make(chan struct{})}
	p.dials[peer] = d
	started := p.endpoint.tasks.Go(func(ctx context.Context) {
		c, err := p.dialConn(ctx, peer)
		p.mu.Lock()
		defer p.mu.Unlock()
		p.finishDial(peer, d, c, err)
	})
	if !started {
		p.finishDial(peer, d, nil, errClosed)
	}
	return d
}

// finishDial gives a dial its result and sends its notices, unless the dial has a result
// already. The caller holds p.mu.
func (p *pool) finishDial(peer Peer, d *pendingDial, c *conn, err error) {
	if p.dials[peer] != d {
		return
	}
	delete(p.dials, peer)
	d.conn, d.err = c, err
	if c != nil {
		for _, n := range d.notices {
			c.sendNotice(n)
		}
	}
	close(d.done)
}

// dialConn makes a new link, and returns the conn that accept has made for it.
func (p *pool) dialConn(ctx context.Context, peer Peer) (*conn, error) {
	link, err := p.dialLink(ctx, peer)
	if err != nil {
		return nil, err
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	if linked := p.peers[link.Peer()]; linked != nil {
		if i := slices.IndexFunc(linked.conns, func(c *conn) bool { return c.link == link }); i >= 0 {
			return linked.conns[i], nil
		}
	}
	return nil, fmt.Errorf("reach %s: the link closed at once", peer.Addr)
}

// dialLink makes a new link, and checks that the right node is at the other end. A link to the
// wrong node stays in the pool, because that node may have begun to use it.
func (p *pool) dialLink(ctx context.Context, peer Peer) (Link, error) {
	ctx, cancel := context.WithTimeout(ctx, dialTimeout)
	defer cancel()
	link, err := p.endpoint.transport.Dial(ctx, peer.Addr)
	if err != nil {
		return nil, fmt.Errorf("reach %s: %w", peer.Addr, err)
	}
	if peer.ID != (ID{}) && link.Peer() != peer.ID {
		return nil, fmt.Errorf("reach %s: node %s answers there, not %s", peer.Addr, link.Peer().Short(), peer.ID.Short())
	}
	return link, nil
}
