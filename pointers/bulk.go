package pointers

import (
	"slices"
	"time"

	pb "go.etcd.io/raft/v3/raftpb"

	"github.com/michord/michord/internal/wire"
	"github.com/michord/michord/pointers/internal/state"
)

// Heartbeats, votes and leases must not wait behind data. So whatever carries rows
// or inline bodies in quantity is sent as bulk, which gives way to them on the link.

const (
	// maxControlBody is the largest inline body whose write is sent as control.
	maxControlBody = 512
	// maxControlAppends bounds the bytes of appends to one member that are sent as
	// control and not yet acknowledged.
	maxControlAppends = 32 << 10
	// repeatAfter is how long a bulk append has to arrive before it is sent again.
	repeatAfter = 2 * time.Second
)

// isBulk reports whether a request may be large, or may have a large reply.
func isBulk[Request any](req Request) bool {
	switch req := any(req).(type) {
	case state.HandoverStep, listRequest, referencesRequest:
		return true
	case state.Write:
		return req.Put != nil && len(req.Put.Data) > maxControlBody
	}
	return false
}

// sender returns the call with the priority at which a request is to be sent.
func (c arcCall[Request, Reply]) sender(req Request) wire.Call[arcRequest[Request], arcReply[Reply]] {
	call := c.wire()
	call.Bulk = isBulk(req)
	return call
}

// receiver returns the call as it is served. The reply to a bulk call is sent as bulk only if
// it is large.
func (c arcCall[Request, Reply]) receiver() wire.Call[arcRequest[Request], arcReply[Reply]] {
	call := c.wire()
	call.Bulk = slices.Contains([]string{string(handoverCall), string(listCall), string(referencesCall), string(readCall)}, call.Name)
	return call
}

// appendWindow tracks the appends that a leader has sent to one member, and that have not been
// answered. Raft bounds their number. Once one is sent as bulk, those that follow are too,
// until it is acknowledged, because the member would reject an append that overtook another.
type appendWindow struct {
	term  uint64
	sent  []sentAppend
	bytes int
}

type sentAppend struct {
	// The append has the entries from after+1 to last.
	after, last uint64
	bytes       int
	bulk        bool
	at          time.Time
}

// admit says whether to send an append of so many bytes, and whether as bulk.
func (w *appendWindow) admit(m *pb.Message, bytes int) (send, bulk bool) {
	if m.GetTerm() != w.term {
		*w = appendWindow{term: m.GetTerm()}
	}
	var previous sentAppend
	if len(w.sent) > 0 {
		previous = w.sent[len(w.sent)-1]
	}
	if len(m.GetEntries()) == 0 {
		return true, previous.bulk
	}
	if m.GetIndex() < previous.last {
		// While Raft probes, it repeats its append at each answer to a heartbeat.
		// Those answers do not wait for the append, so the copies would pile up.
		if previous.bulk && m.GetIndex() == previous.after && time.Since(previous.at) < repeatAfter {
			return false, false
		}
		w.sent, w.bytes = nil, 0
	}
	w.bytes += bytes
	bulk = previous.bulk || w.bytes > maxControlAppends
	w.sent = append(w.sent, sentAppend{m.GetIndex(), m.GetIndex() + uint64(len(m.GetEntries())), bytes, bulk, time.Now()})
	return true, bulk
}

// answered takes a member's answer to an append.
func (w *appendWindow) answered(m *pb.Message) {
	for len(w.sent) > 0 && (m.GetReject() || w.sent[0].last <= m.GetIndex()) {
		w.bytes, w.sent = w.bytes-w.sent[0].bytes, w.sent[1:]
	}
}
