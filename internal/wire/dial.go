package wire

import (
	"context"
	"errors"
	"fmt"
	"slices"
)

// dial is a connection attempt, shared by all who want that peer.
type dial struct {
	done   chan struct{}
	conn   *conn
	err    error
	parked []notice
	size   int // of all that is parked
}

// onLink runs use on a link to peer. Where that link had ended before the pool
// heard of it, nothing was sent, and use runs once more on a new one.
func (e *Endpoint) onLink(ctx context.Context, peer Peer, use func(*conn) error) error {
	for first := true; ; first = false {
		c, err := e.connect(ctx, peer)
		if err != nil {
			return err
		}
		if err := c.checkLevel(); err != nil {
			return err
		}
		if err := use(c); !first || !errors.Is(err, ErrUnsent) || !errors.Is(err, errLinkDown) {
			return err
		}
		e.forget(c)
	}
}

// connect returns a link to peer, or an ErrUnsent.
func (e *Endpoint) connect(ctx context.Context, peer Peer) (*conn, error) {
	e.mu.Lock()
	if c := e.current(peer.ID); c != nil {
		e.mu.Unlock()
		tally(ctx, true)
		return c, nil
	}
	d := e.startDial(peer)
	e.mu.Unlock()
	tally(ctx, false)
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

// post sends a notice if it can, dialling in the background where it must.
func (e *Endpoint) post(peer Peer, n notice) {
	e.mu.Lock()
	c := e.current(peer.ID)
	if c == nil {
		if d := e.startDial(peer); len(d.parked) < maxParked && d.size+len(n.frame) <= MaxFrame {
			d.parked, d.size = append(d.parked, n), d.size+len(n.frame)
		}
	}
	e.mu.Unlock()
	if c != nil {
		c.notify(n)
	}
}

// startDial and finishDial are called with e.mu held.
func (e *Endpoint) startDial(peer Peer) *dial {
	if d := e.dials[peer]; d != nil {
		return d
	}
	d := &dial{done: make(chan struct{})}
	e.dials[peer] = d
	started := e.tasks.Go(func(ctx context.Context) {
		c, err := e.dial(ctx, peer)
		e.mu.Lock()
		defer e.mu.Unlock()
		e.finishDial(peer, d, c, err)
	})
	if !started {
		e.finishDial(peer, d, nil, errClosed)
	}
	return d
}

func (e *Endpoint) finishDial(peer Peer, d *dial, c *conn, err error) {
	if e.dials[peer] != d {
		return
	}
	delete(e.dials, peer)
	d.conn, d.err = c, err
	if c != nil {
		for _, n := range d.parked {
			c.notify(n)
		}
	}
	close(d.done)
}

func (e *Endpoint) dial(ctx context.Context, peer Peer) (*conn, error) {
	link, err := e.reach(ctx, peer)
	if err != nil {
		return nil, err
	}
	e.mu.Lock()
	defer e.mu.Unlock()
	if r := e.remotes[link.Peer()]; r != nil {
		if i := slices.IndexFunc(r.links, func(c *conn) bool { return c.link == link }); i >= 0 {
			return r.links[i], nil
		}
	}
	return nil, fmt.Errorf("reach %s: the link closed at once", peer.Addr)
}

// reach makes a new link. One to the wrong node stays in the pool, because that
// node may have begun to use it.
func (e *Endpoint) reach(ctx context.Context, peer Peer) (Link, error) {
	ctx, cancel := context.WithTimeout(ctx, dialTimeout)
	defer cancel()
	link, err := e.transport.Dial(ctx, peer.Addr)
	if err != nil {
		return nil, fmt.Errorf("reach %s: %w", peer.Addr, err)
	}
	if peer.ID != (ID{}) && link.Peer() != peer.ID {
		return nil, fmt.Errorf("reach %s: node %s answers there, not %s", peer.Addr, link.Peer().Short(), peer.ID.Short())
	}
	return link, nil
}
