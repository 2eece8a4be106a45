package placer

import (
	"context"
	"slices"
	"time"

	"github.com/michord/michord/internal/wire"
	"github.com/michord/michord/objects"
	"github.com/michord/michord/pointers"
	"github.com/michord/michord/ring"
)

// The node that answers for a small body's pointer forwards the read to a holder.
// The read is then three one-way trips rather than two round trips. It is only a
// hint: a reader that gets nothing asks the holders itself.
var forwardNotice = wire.Notice[forward]{Name: "placer.forward"}

// maxDeliveries bounds the forwarded reads that a holder serves at once.
const maxDeliveries = 1024

type forward struct {
	Reader wire.Peer  `cbor:"1,keyasint"`
	Ticket uint64     `cbor:"2,keyasint"`
	Body   objects.ID `cbor:"3,keyasint"`
}

// runErrand returns the holder that it has told to deliver, if any.
func (p *Placer) runErrand(e pointers.ForwardedRead, r pointers.Record) (holder ring.ID) {
	if r.Inline() || !objects.IsSmall(r.Size) || r.Body == e.Has || e.Reader.ID == p.self || slices.Contains(r.Holders, e.Reader.ID) {
		return holder
	}
	var holders []ring.Member
	for _, id := range r.Holders {
		if m, known := p.cfg.Ring.Member(id); known && !m.Lost && !m.Metrics.Usage.Stalled {
			holders = append(holders, m)
		}
	}
	if len(holders) == 0 {
		return holder
	}
	direct, _ := p.cfg.Endpoint.RTT(e.Reader.ID)
	best := p.byCost(holders, readingOf(r), func(m ring.Member) time.Duration {
		if m.Peer.ID == p.self {
			return direct
		}
		onward := unknownRTT
		if e.Coordinate.Known() && m.Metrics.Coordinate.Known() {
			onward = e.Coordinate.RTT(m.Metrics.Coordinate)
		}
		// The reader waits for the pointer too, so no holder is sooner than this node.
		return max(p.distance(m)+onward, direct+time.Millisecond)
	})[0]
	if f := (forward{e.Reader, e.RequestID, r.Body}); best.Peer.ID == p.self {
		p.deliver(p.self, f)
	} else {
		forwardNotice.Send(p.cfg.Endpoint, best.Peer, f)
	}
	return best.Peer.ID
}

func (p *Placer) deliver(_ ring.ID, f forward) {
	select {
	case p.deliveries <- struct{}{}:
		p.tasks.Go(func(ctx context.Context) {
			p.cfg.Objects.Push(ctx, f.Reader, f.Ticket, f.Body)
			<-p.deliveries
		})
	default:
	}
}
