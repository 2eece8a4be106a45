package wire

import (
	"context"
	"errors"
	"sync/atomic"
	"time"

	"github.com/michord/michord/internal/tasks"
)

var errClosed = errors.New("this node is stopping")

// Endpoint is one node's end of all its links. It sends the node's requests, and runs the
// handlers for those of its peers. Register every handler, and then call Start. It is then
// safe for concurrent use.
type Endpoint struct {
	// These fields never change. handlers is filled in before Start, and only read afterwards.
	self      ID
	transport Transport
	handlers  map[string]handler
	tasks     *tasks.Group

	// ring and minLevel decide whose requests are served. Each is replaced atomically.
	ring     atomic.Pointer[RingID]
	minLevel atomic.Pointer[levelRequirement]

	// serving counts what the handlers hold for all peers together. It needs no lock.
	serving quota
	// pool has a lock of its own.
	pool pool
}

// NewEndpoint returns the endpoint of the node self. The endpoint owns the transport, and
// closes it.
func NewEndpoint(self ID, transport Transport) *Endpoint {
	e := &Endpoint{
		self:      self,
		transport: transport,
		handlers:  map[string]handler{},
		serving:   quota{maxHandlers: maxHandlers, maxBytes: maxRequested},
		tasks:     tasks.NewGroup(context.Background()),
	}
	e.pool = pool{endpoint: e, peers: map[ID]*peerConns{}, dials: map[Peer]*pendingDial{}}
	e.ring.Store(&RingID{})
	e.minLevel.Store(&levelRequirement{})
	return e
}

// Start begins to accept links and to serve requests.
func (e *Endpoint) Start() error {
	if err := e.transport.Serve(e.pool.accept); err != nil {
		return err
	}
	e.tasks.Every(tickPeriod, nil, e.pool.sweep)
	return nil
}

// Close ends every link, and waits for the handlers to return.
func (e *Endpoint) Close() error {
	err := e.transport.Close()
	e.tasks.Stop()
	return err
}

// Go runs f in a goroutine that Close waits for. If the endpoint has closed, it reports false
// and does not run f.
func (e *Endpoint) Go(f func()) (started bool) { return e.tasks.Go(func(context.Context) { f() }) }

// Self returns this node's identifier.
func (e *Endpoint) Self() ID { return e.self }

// ringID returns the ring that this node belongs to.
func (e *Endpoint) ringID() RingID { return *e.ring.Load() }

// SetRing sets the ring that this node belongs to. The endpoint marks its requests with that
// id, and refuses requests that have another, except for calls with AnyRing set.
func (e *Endpoint) SetRing(id RingID) { e.ring.Store(&id) }

// RTT returns the round-trip time to a peer, or false if there is no link to it.
func (e *Endpoint) RTT(id ID) (time.Duration, bool) {
	if id == e.self {
		return 0, true
	}
	c := e.pool.lookup(id)
	if c == nil {
		return 0, false
	}
	return c.link.RTT(), true
}

// Verify dials a new link to a peer, to learn whether the peer can be reached at its address.
// An existing link does not prove that, since the peer may have dialled it.
func (e *Endpoint) Verify(ctx context.Context, peer Peer) error {
	_, err := e.pool.dialLink(ctx, peer)
	return err
}
