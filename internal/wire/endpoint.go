package wire

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/michord/michord/internal/crew"
)

const (
	// maxLinks is where the pool starts to close its least recently used links.
	maxLinks = 512
	// maxHandlers bounds the calls and streams that a node serves at once.
	maxHandlers = 8192
	// maxParked bounds the notices that wait for one dial.
	maxParked   = 64
	dialTimeout = 5 * time.Second
	idleTimeout = 10 * time.Minute
)

var errClosed = errors.New("this node is stopping")

// Endpoint is one node's end of all its links. Register every handler, then
// call Start.
type Endpoint struct {
	self      ID
	transport Transport
	ring      atomic.Pointer[RingID]
	handlers  map[string]handler
	serving   atomic.Int64
	crew      *crew.Crew

	mu    sync.Mutex
	conns map[Link]*conn
	byID  map[ID]*conn // the newest link to each peer
	dials map[Peer]*dial
}

// dial is a connection attempt, shared by all who want that peer.
type dial struct {
	done   chan struct{}
	conn   *conn
	err    error
	parked [][]byte
}

// NewEndpoint returns the endpoint of node self. It owns the transport.
func NewEndpoint(self ID, transport Transport) *Endpoint {
	e := &Endpoint{
		self:      self,
		transport: transport,
		handlers:  map[string]handler{},
		crew:      crew.New(context.Background()),
		conns:     map[Link]*conn{},
		byID:      map[ID]*conn{},
		dials:     map[Peer]*dial{},
	}
	e.ring.Store(&RingID{})
	return e
}

// Start begins to serve.
func (e *Endpoint) Start() error {
	if err := e.transport.Serve(e.accept); err != nil {
		return err
	}
	e.crew.Every(watchPeriod, nil, e.watch)
	return nil
}

// Close ends every link and waits for the handlers.
func (e *Endpoint) Close() error {
	err := e.transport.Close()
	e.crew.Stop()
	return err
}

// Self is this node's identifier.
func (e *Endpoint) Self() ID { return e.self }

// Ring is the ring that this node belongs to.
func (e *Endpoint) Ring() RingID { return *e.ring.Load() }

// SetRing admits the members of one ring.
func (e *Endpoint) SetRing(id RingID) { e.ring.Store(&id) }

// RTT is the round-trip time to a peer, if there is a link to it.
func (e *Endpoint) RTT(id ID) (time.Duration, bool) {
	if id == e.self {
		return 0, true
	}
	e.mu.Lock()
	c := e.byID[id]
	e.mu.Unlock()
	if c == nil {
		return 0, false
	}
	return c.link.RTT(), true
}

// Verify dials the peer's address afresh, to learn whether others can reach it
// there. An existing link proves nothing, since the peer may have dialled it.
func (e *Endpoint) Verify(ctx context.Context, peer Peer) error {
	_, err := e.dial(ctx, peer)
	return err
}

func (e *Endpoint) accept(link Link) Receiver {
	c := newConn(e, link)
	e.mu.Lock()
	defer e.mu.Unlock()
	e.conns[link] = c
	e.byID[link.Peer()] = c
	// A peer that restarts often reaches us before our dial gets through.
	for peer, d := range e.dials {
		if peer.ID == link.Peer() {
			e.finishDial(peer, d, c, nil)
		}
	}
	return c
}

func (e *Endpoint) forget(c *conn) {
	e.mu.Lock()
	defer e.mu.Unlock()
	delete(e.conns, c.link)
	id := c.link.Peer()
	if e.byID[id] != c {
		return
	}
	delete(e.byID, id)
	for link, other := range e.conns {
		if link.Peer() == id {
			e.byID[id] = other
		}
	}
}

// connect returns a link to peer, or an ErrUnsent.
func (e *Endpoint) connect(ctx context.Context, peer Peer) (*conn, error) {
	e.mu.Lock()
	if c := e.byID[peer.ID]; c != nil {
		e.mu.Unlock()
		return c, nil
	}
	d := e.startDial(peer)
	e.mu.Unlock()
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

// post sends a frame if it can, dialling in the background where it must.
func (e *Endpoint) post(peer Peer, frame []byte) {
	e.mu.Lock()
	c := e.byID[peer.ID]
	if c == nil {
		if d := e.startDial(peer); len(d.parked) < maxParked {
			d.parked = append(d.parked, frame)
		}
	}
	e.mu.Unlock()
	if c != nil {
		_ = c.send(frame) // a notice may be lost
	}
}

// startDial and finishDial are called with e.mu held.
func (e *Endpoint) startDial(peer Peer) *dial {
	if d := e.dials[peer]; d != nil {
		return d
	}
	d := &dial{done: make(chan struct{})}
	e.dials[peer] = d
	started := e.crew.Go(func(ctx context.Context) {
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
		for _, frame := range d.parked {
			_ = c.send(frame) // a notice may be lost
		}
	}
	close(d.done)
}

func (e *Endpoint) dial(ctx context.Context, peer Peer) (*conn, error) {
	ctx, cancel := context.WithTimeout(ctx, dialTimeout)
	defer cancel()
	link, err := e.transport.Dial(ctx, peer.Addr)
	if err != nil {
		return nil, fmt.Errorf("reach %s: %w", peer.Addr, err)
	}
	e.mu.Lock()
	c := e.conns[link]
	spare := e.linksTo(link.Peer()) > 1 || link.Peer() == e.self
	e.mu.Unlock()
	if peer.ID != (ID{}) && link.Peer() != peer.ID {
		if spare { // or each probe of a stale address would leave a link behind
			link.Close()
		}
		return nil, fmt.Errorf("reach %s: node %s answers there, not %s", peer.Addr, link.Peer().Short(), peer.ID.Short())
	}
	if c == nil {
		return nil, fmt.Errorf("reach %s: the link closed at once", peer.Addr)
	}
	return c, nil
}

func (e *Endpoint) linksTo(id ID) (n int) {
	for link := range e.conns {
		if link.Peer() == id {
			n++
		}
	}
	return n
}

// watch closes links that are dead, long unused, or past the pool's bound.
func (e *Endpoint) watch(context.Context) {
	type idle struct {
		conn  *conn
		ticks int
	}
	e.mu.Lock()
	conns := make([]idle, 0, len(e.conns))
	for _, c := range e.conns {
		conns = append(conns, idle{conn: c})
	}
	e.mu.Unlock()
	for i := range conns {
		conns[i].ticks = conns[i].conn.watch()
	}
	surplus := len(conns) - maxLinks
	if surplus > 0 {
		slices.SortFunc(conns, func(a, b idle) int { return b.ticks - a.ticks })
	}
	for i, c := range conns {
		if c.ticks > int(idleTimeout/watchPeriod) || i < surplus && c.ticks > 0 {
			c.conn.link.Close()
		}
	}
}
