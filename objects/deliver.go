package objects

import (
	"context"
	"errors"
	"math/rand/v2"
	"sync"
	"time"

	"github.com/michord/michord/internal/wire"
)

// A delivery is a small body that a holder sends unasked, because the node that
// gave the reader its pointer told it to. That saves up to a round trip.
var deliveryNotice = wire.Notice[delivery]{Name: "objects.delivery", Bulk: true}

// deliveryPatience is how long a delivery waits for a busy link. After that the
// reader has asked for the body itself.
const deliveryPatience = 2 * time.Second

var errUndelivered = errors.New("it could not send its copy")

type delivery struct {
	Ticket uint64 `cbor:"1,keyasint"`
	ID     ID     `cbor:"2,keyasint"`
	// Body is nil if the holder cannot give it.
	Body *fetched `cbor:"3,keyasint,omitempty"`

	from wire.ID
}

// PendingRead takes the deliveries for one read.
type PendingRead struct {
	// RequestID is what a holder is to address them with.
	RequestID uint64
	arrived   chan delivery
	open      *sync.Map
}

// NewPendingRead returns a mailbox that the caller must close.
func (s *Store) NewPendingRead() *PendingRead {
	// A pointer may be asked of several nodes at once, and each may have it sent.
	const most = 4
	m := &PendingRead{RequestID: rand.Uint64(), arrived: make(chan delivery, most), open: &s.mailboxes}
	s.mailboxes.Store(m.RequestID, m)
	return m
}

// Close drops whatever arrives from now on.
func (m *PendingRead) Close() { m.open.Delete(m.RequestID) }

// Push sends a small body to a reader's mailbox.
func (s *Store) Push(ctx context.Context, reader wire.Peer, ticket uint64, id ID) {
	d := delivery{Ticket: ticket, ID: id}
	if f, err := s.serveFetch(ctx, reader.ID, readRequest{ID: id}); err == nil {
		d.Body = &f
	}
	ctx, cancel := context.WithTimeout(ctx, deliveryPatience)
	defer cancel()
	deliveryNotice.SendBlocking(ctx, s.cfg.Endpoint, reader, d)
}

func (s *Store) takeDelivery(from wire.ID, d delivery) {
	if m, open := s.mailboxes.Load(d.Ticket); open {
		d.from = from
		select {
		case m.(*PendingRead).arrived <- d:
		default:
		}
	}
}

func (m *PendingRead) await(ctx context.Context, from wire.ID, id ID) (fetched, error) {
	for {
		select {
		case d := <-m.arrived:
			switch {
			case d.from != from || d.ID != id:
			case d.Body == nil:
				return fetched{}, errUndelivered
			default:
				return *d.Body, nil
			}
		case <-ctx.Done():
			return fetched{}, context.Cause(ctx)
		}
	}
}
