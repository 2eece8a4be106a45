package objects

import (
	"context"
	"errors"
	"math/rand/v2"
	"sync"
	"time"

	"github.com/michord/michord/internal/wire"
)

// A push saves a reader up to a round trip. The node that gives the reader a pointer also tells
// one of the holders to send the body, if it is small, without waiting for the reader to ask.
var pushNotice = wire.Notice[pushedBody]{Name: "objects.delivery", Bulk: true}

// pushTimeout is how long a push waits for a busy link. By then the reader has asked for the
// body itself.
const pushTimeout = 2 * time.Second

var errPushFailed = errors.New("it could not send its copy")

type pushedBody struct {
	RequestID uint64 `cbor:"1,keyasint"`
	ID        ID     `cbor:"2,keyasint"`
	// Body is nil if the holder cannot read its copy.
	Body *smallBody `cbor:"3,keyasint,omitempty"`

	// from is the holder that sent it. It is set on arrival.
	from wire.ID
}

// PendingRead receives the pushes for one read. It is plumbing.
type PendingRead struct {
	// RequestID is what a holder must pass to Store.Push to reach this read.
	RequestID uint64
	arrived   chan pushedBody
	registry  *sync.Map
}

// NewPendingRead starts to accept pushes under a new request id. The caller must close the
// result.
func (c *client) NewPendingRead() *PendingRead {
	// A pointer may be requested from several nodes at once, and each may cause a push.
	const maxPushes = 4
	p := &PendingRead{RequestID: rand.Uint64(), arrived: make(chan pushedBody, maxPushes), registry: &c.pendingReads}
	c.pendingReads.Store(p.RequestID, p)
	return p
}

// Close discards the pushes that arrive from now on.
func (p *PendingRead) Close() { p.registry.Delete(p.RequestID) }

// Push sends a small body from this node to a reader's PendingRead. If the body cannot be read
// it says so, so that the reader need not wait.
func (s *Store) Push(ctx context.Context, reader wire.Peer, requestID uint64, id ID) {
	push := pushedBody{RequestID: requestID, ID: id}
	if f, err := s.serveFetch(ctx, reader.ID, readRequest{ID: id}); err == nil {
		push.Body = &f
	}
	ctx, cancel := context.WithTimeout(ctx, pushTimeout)
	defer cancel()
	pushNotice.SendBlocking(ctx, s.cfg.Endpoint, reader, push)
}

func (c *client) receivePush(from wire.ID, push pushedBody) {
	if p, open := c.pendingReads.Load(push.RequestID); open {
		push.from = from
		select {
		case p.(*PendingRead).arrived <- push:
		default:
		}
	}
}

// await waits for one holder's push of one body.
func (p *PendingRead) await(ctx context.Context, from wire.ID, id ID) (smallBody, error) {
	for {
		select {
		case push := <-p.arrived:
			switch {
			case push.from != from || push.ID != id: // not the push that was promised
			case push.Body == nil:
				return smallBody{}, errPushFailed
			default:
				return *push.Body, nil
			}
		case <-ctx.Done():
			return smallBody{}, context.Cause(ctx)
		}
	}
}
