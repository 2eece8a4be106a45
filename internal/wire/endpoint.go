package wire

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"github.com/michord/michord/internal/tasks"
)

var errClosed = errors.New("this node is stopping")

// Endpoint is one node's end of all its links. Register every handler, then
// call Start.
type Endpoint struct {
	self      ID
	transport Transport
	ring      atomic.Pointer[RingID]
	required  atomic.Pointer[requirement]
	handlers  map[string]handler
	serving   quota
	tasks     *tasks.Group

	mu      sync.Mutex
	remotes map[ID]*remote // the peers that there is a link to
	dials   map[Peer]*dial
}

// NewEndpoint returns the endpoint of node self. It owns the transport.
func NewEndpoint(self ID, transport Transport) *Endpoint {
	e := &Endpoint{
		self:      self,
		transport: transport,
		handlers:  map[string]handler{},
		serving:   quota{maxHandlers: maxHandlers, maxBytes: maxRequested},
		tasks:     tasks.NewGroup(context.Background()),
		remotes:   map[ID]*remote{},
		dials:     map[Peer]*dial{},
	}
	e.ring.Store(&RingID{})
	e.required.Store(&requirement{})
	return e
}

// Start begins to serve.
func (e *Endpoint) Start() error {
	if err := e.transport.Serve(e.accept); err != nil {
		return err
	}
	e.tasks.Every(watchPeriod, nil, e.watch)
	return nil
}

// Close ends every link and waits for the handlers.
func (e *Endpoint) Close() error {
	err := e.transport.Close()
	e.tasks.Stop()
	return err
}

// Go runs f in a goroutine that Close waits for, unless the endpoint has closed.
func (e *Endpoint) Go(f func()) (started bool) { return e.tasks.Go(func(context.Context) { f() }) }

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
	c := e.current(id)
	e.mu.Unlock()
	if c == nil {
		return 0, false
	}
	return c.link.RTT(), true
}

// Verify dials the peer's address afresh, to learn whether others can reach it
// there. An existing link proves nothing, since the peer may have dialled it.
func (e *Endpoint) Verify(ctx context.Context, peer Peer) error {
	_, err := e.reach(ctx, peer)
	return err
}
