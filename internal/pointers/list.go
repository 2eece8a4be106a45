package pointers

import (
	"cmp"
	"context"
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/michord/michord/internal/ring"
)

const listCall = arcCall[listRequest, listReply]("pointers.list")

// arcFanOut bounds the arcs that one request asks at once.
const arcFanOut = 32

type listRequest struct {
	From row `cbor:"1,keyasint"`
	To   row `cbor:"2,keyasint"`
	// Want is for the whole ring. An arc answers with its share, and some more.
	Want int `cbor:"3,keyasint"`
}

// listReply has every entry of Span from the request's From up to Next.
type listReply struct {
	Span    ring.Span `cbor:"1,keyasint"`
	Entries []Entry   `cbor:"2,keyasint,omitempty"`
	Next    row       `cbor:"3,keyasint"`
}

// List returns up to limit entries in key order, without their inline bodies,
// and whether more follow. Keys are scattered by their hashes, so it asks every arc.
func (k *Keeper) List(ctx context.Context, prefix, after string, limit int) (entries []Entry, more bool, err error) {
	req := listRequest{From: pointerRow(prefix), To: pointerRow(prefix).beyond()}
	if after != "" {
		req.From = max(req.From, pointerRow(after).after())
	}
	for req.From < req.To && len(entries) <= limit {
		req.Want = limit + 1 - len(entries)
		replies, err := everyArc(ctx, k, listCall, req, func(r listReply) ring.Span { return r.Span })
		if err != nil {
			return nil, false, err
		}
		// Beyond where any arc stopped, the order is not known yet.
		req.From = slices.MinFunc(replies, func(a, b listReply) int { return cmp.Compare(a.Next, b.Next) }).Next
		var found []Entry
		for _, reply := range replies {
			found = append(found, reply.Entries...)
		}
		found = slices.DeleteFunc(found, func(e Entry) bool { return pointerRow(e.Key) >= req.From })
		slices.SortFunc(found, func(a, b Entry) int { return cmp.Compare(a.Key, b.Key) })
		entries = append(entries, slices.CompactFunc(found, func(a, b Entry) bool { return a.Key == b.Key })...)
	}
	return entries[:min(limit, len(entries))], len(entries) > limit, nil
}

// everyArc asks until the spans of the replies cover the ring. Where arcs split
// or merge meanwhile, some overlap.
func everyArc[Request, Reply any](ctx context.Context, k *Keeper, call arcCall[Request, Reply], req Request, spanOf func(Reply) ring.Span) ([]Reply, error) {
	var places []ring.ID
	for m := range k.cfg.Ring.Clockwise(k.self) {
		if !m.Lost {
			places = append(places, m.Peer.ID)
		}
	}
	var replies []Reply
	var spans []ring.Span
	for ; len(places) > 0; places = uncovered(spans) {
		round := make([]Reply, len(places))
		group, ctx := errgroup.WithContext(ctx)
		group.SetLimit(arcFanOut)
		for i, place := range places {
			group.Go(func() (err error) {
				round[i], err = call.do(ctx, k, place, req)
				return err
			})
		}
		if err := group.Wait(); err != nil {
			return nil, err
		}
		for _, reply := range round {
			replies, spans = append(replies, reply), append(spans, spanOf(reply))
		}
	}
	return replies, nil
}

// uncovered returns the first place of each gap between spans.
func uncovered(spans []ring.Span) (places []ring.ID) {
	starts := make(map[ring.ID]bool, len(spans))
	for _, s := range spans {
		starts[s.Start] = true
	}
	for _, s := range spans {
		next := ring.Next(s.End)
		if !starts[s.End] && !slices.ContainsFunc(spans, func(t ring.Span) bool { return t.Contains(next) }) && !slices.Contains(places, next) {
			places = append(places, next)
		}
	}
	return places
}

func (r *replica) serveList(ctx context.Context, place ring.ID, req listRequest) (reply listReply, err error) {
	const spare = 16
	err = r.read(ctx, place, func(now int64) (expired []string, err error) {
		want := min(req.Want, int(1.5*r.arc.Span.Share()*float64(req.Want))+spare)
		reply.Span = r.arc.Span
		reply.Entries, reply.Next, err = r.entries(req.From, req.To, want)
		for _, e := range reply.Entries {
			if e.Record.expired(now) {
				expired = append(expired, e.Key)
			}
		}
		return expired, err
	})
	for i, e := range reply.Entries {
		reply.Entries[i].Successor = r.k.successorName(ring.KeyID(e.Key))
	}
	return reply, err
}

// entries returns up to want entries from [from, to), without their inline
// bodies, and the row before which it has missed none.
func (m *machine) entries(from, to row, want int) (entries []Entry, next row, err error) {
	const maxPages = 64 // bounds how long the machine is locked
	for range maxPages {
		p, err := m.shelves.scan(m.arc.Span, from, to, min(pageRows, 2*want))
		if err != nil {
			return nil, "", err
		}
		for _, c := range p.cells {
			if len(entries) == want {
				return entries, c.Row, nil
			}
			record, err := decodeRow[Record](c.Value)
			if err != nil {
				return nil, "", err
			}
			record.Data = nil
			entries = append(entries, Entry{Key: c.Row.key(), Record: record})
		}
		if from = p.next; !p.more {
			break
		}
	}
	return entries, from, nil
}
