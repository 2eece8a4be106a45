package pointers

import (
	"cmp"
	"context"
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/michord/michord/pointers/internal/state"
	"github.com/michord/michord/ring"
)

const listCall = arcCall[listRequest, listReply]("pointers.list")

// arcFanOut bounds the arcs that one request asks at once.
const arcFanOut = 32

type listRequest struct {
	From state.RowKey `cbor:"1,keyasint"`
	To   state.RowKey `cbor:"2,keyasint"`
	// Want is the number of entries wanted from the whole ring. An arc answers with its share, and
	// some more.
	Want int `cbor:"3,keyasint"`
}

// listReply has every entry of Span from the request's From up to Next.
type listReply struct {
	Span    ring.Span    `cbor:"1,keyasint"`
	Entries []Entry      `cbor:"2,keyasint,omitempty"`
	Next    state.RowKey `cbor:"3,keyasint"`
}

// List returns up to limit entries in key order, without their inline bodies,
// and whether more follow. Keys are scattered by their hashes, so it asks every arc.
func (rt *Router) List(ctx context.Context, prefix, after string, limit int) (entries []Entry, more bool, err error) {
	req := listRequest{From: state.PointerRow(prefix), To: min(state.PointerRow(prefix).PrefixEnd(), state.UserRowsEnd)}
	if after != "" {
		req.From = max(req.From, state.PointerRow(after).Successor())
	}
	for req.From < req.To && len(entries) <= limit {
		req.Want = limit + 1 - len(entries)
		replies, err := everyArc(ctx, rt, listCall, req, func(r listReply) ring.Span { return r.Span })
		if err != nil {
			return nil, false, err
		}
		// Beyond where any arc stopped, the order is not known yet.
		req.From = slices.MinFunc(replies, func(a, b listReply) int { return cmp.Compare(a.Next, b.Next) }).Next
		var found []Entry
		for _, reply := range replies {
			found = append(found, reply.Entries...)
		}
		found = slices.DeleteFunc(found, func(e Entry) bool { return state.PointerRow(e.Key) >= req.From })
		slices.SortFunc(found, func(a, b Entry) int { return cmp.Compare(a.Key, b.Key) })
		entries = append(entries, slices.CompactFunc(found, func(a, b Entry) bool { return a.Key == b.Key })...)
	}
	return entries[:min(limit, len(entries))], len(entries) > limit, nil
}

// everyArc makes a call to arcs until the spans of their replies cover the ring. Some spans
// overlap if arcs split or merge meanwhile.
func everyArc[Request, Reply any](ctx context.Context, rt *Router, call arcCall[Request, Reply], req Request, spanOf func(Reply) ring.Span) ([]Reply, error) {
	var ids []ring.ID
	for m := range rt.cfg.Ring.Clockwise(rt.self) {
		if !m.Lost {
			ids = append(ids, m.Peer.ID)
		}
	}
	var replies []Reply
	var spans []ring.Span
	for ; len(ids) > 0; ids = uncovered(spans) {
		round := make([]Reply, len(ids))
		group, ctx := errgroup.WithContext(ctx)
		group.SetLimit(arcFanOut)
		for i, id := range ids {
			group.Go(func() (err error) {
				round[i], err = call.do(ctx, rt, id, req)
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

// uncovered returns the first identifier of each gap between spans.
func uncovered(spans []ring.Span) (ids []ring.ID) {
	starts := make(map[ring.ID]bool, len(spans))
	for _, s := range spans {
		starts[s.Start] = true
	}
	for _, s := range spans {
		next := ring.Next(s.End)
		if !starts[s.End] && !slices.ContainsFunc(spans, func(t ring.Span) bool { return t.Contains(next) }) && !slices.Contains(ids, next) {
			ids = append(ids, next)
		}
	}
	return ids
}

func (r *replica) serveList(ctx context.Context, id ring.ID, req listRequest) (reply listReply, err error) {
	const spare = 16
	err = r.readLinearizable(ctx, id, func(now int64) (expired []string, err error) {
		want := min(req.Want, int(1.5*r.machine.Arc.Span.Share()*float64(req.Want))+spare)
		reply.Span = r.machine.Arc.Span
		reply.Entries, reply.Next, err = r.machine.Entries(req.From, req.To, want)
		for _, e := range reply.Entries {
			if e.Record.Expired(now) {
				expired = append(expired, e.Key)
			}
		}
		return expired, err
	})
	for i, e := range reply.Entries {
		reply.Entries[i].Successor = r.host.nodes.successorName(ring.KeyID(e.Key))
	}
	return reply, err
}
