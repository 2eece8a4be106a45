package placer

import (
	"context"
	"slices"
	"time"

	"github.com/michord/michord/internal/tasks"
	"github.com/michord/michord/internal/wire"
	"github.com/michord/michord/objects"
	"github.com/michord/michord/placer/internal/demand"
	"github.com/michord/michord/pointers"
	"github.com/michord/michord/ring"
)

// A forward notice tells a holder to push a small body straight to a reader. The node that answers
// the read of the pointer sends it, so that a get takes three one-way trips rather than two round
// trips. It is only a hint: a reader that gets nothing asks the holders itself.
var forwardNotice = wire.Notice[forwardRequest]{Name: "placer.forward"}

// maxPushes bounds the forwarded reads that a holder serves at once.
const maxPushes = 1024

type forwardRequest struct {
	Reader    wire.Peer  `cbor:"1,keyasint"`
	RequestID uint64     `cbor:"2,keyasint"`
	Body      objects.ID `cbor:"3,keyasint"`
}

// forwarder serves forwarded reads, both as a member of the key's arc and as a holder.
type forwarder struct {
	self     ring.ID
	ring     *ring.Ring
	endpoint *wire.Endpoint
	objects  *objects.Store
	sources  *sourceSorter
	tasks    *tasks.Group
	pushes   chan struct{} // a semaphore, with an element for each push under way
}

// registerForwarder has this node serve forwarded reads.
func registerForwarder(cfg Config, sources *sourceSorter, group *tasks.Group) {
	f := &forwarder{
		self: cfg.Endpoint.Self(), ring: cfg.Ring, endpoint: cfg.Endpoint, objects: cfg.Objects,
		sources: sources, tasks: group, pushes: make(chan struct{}, maxPushes),
	}
	cfg.Replicas.OnForwardedRead(f.forward)
	forwardNotice.Handle(cfg.Endpoint, f.push)
}

// forward tells the holder through which the body would arrive soonest to push it, and returns
// that holder. It returns zero if the body is not small, or the reader gains nothing by a push.
func (f *forwarder) forward(read pointers.ForwardedRead, r pointers.Record) (holder ring.ID) {
	if r.Inline() || !objects.IsSmall(r.Size) || r.Body == read.Has || read.Reader.ID == f.self || slices.Contains(r.Holders, read.Reader.ID) {
		return holder
	}
	var holders []ring.Member
	for _, id := range r.Holders {
		if m, known := f.ring.Member(id); known && !m.Lost && !m.Metrics.Usage.Stalled {
			holders = append(holders, m)
		}
	}
	if len(holders) == 0 {
		return holder
	}
	direct, _ := f.endpoint.RTT(read.Reader.ID)
	best := f.sources.byCost(holders, readKindOf(r), func(m ring.Member) time.Duration {
		if m.Peer.ID == f.self {
			return direct
		}
		onward := demand.UnknownRTT
		if read.Coordinate.Known() && m.Metrics.Coordinate.Known() {
			onward = read.Coordinate.RTT(m.Metrics.Coordinate)
		}
		// The reader waits for the pointer too, so no holder is sooner than this node.
		return max(f.sources.distance(m)+onward, direct+time.Millisecond)
	})[0]
	if req := (forwardRequest{read.Reader, read.RequestID, r.Body}); best.Peer.ID == f.self {
		f.push(f.self, req)
	} else {
		forwardNotice.Send(f.endpoint, best.Peer, req)
	}
	return best.Peer.ID
}

// push sends a body to its reader in the background, unless too many pushes are under way.
func (f *forwarder) push(_ ring.ID, req forwardRequest) {
	select {
	case f.pushes <- struct{}{}:
		f.tasks.Go(func(ctx context.Context) {
			f.objects.Push(ctx, req.Reader, req.RequestID, req.Body)
			<-f.pushes
		})
	default:
	}
}
