package pointers

import (
	"slices"
	"time"

	pb "go.etcd.io/raft/v3/raftpb"

	"github.com/michord/michord/internal/wire"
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

// bulkRequest is a request that may be large, or that has a large reply.
type bulkRequest interface{ bulk() bool }

func (handover) bulk() bool     { return true }
func (listRequest) bulk() bool  { return true }
func (judgeRequest) bulk() bool { return true }
func (w write) bulk() bool      { return w.Put != nil && len(w.Put.Data) > maxControlBody }

// sender is the call as a request is sent with it.
func (c arcCall[Request, Reply]) sender(req Request) wire.Call[addressed[Request], answer[Reply]] {
	call := c.wire()
	r, may := any(req).(bulkRequest)
	call.Bulk = may && r.bulk()
	return call
}

// receiver is the call as it is served. Of a bulk call, only a large reply is sent as bulk.
func (c arcCall[Request, Reply]) receiver() wire.Call[addressed[Request], answer[Reply]] {
	call := c.wire()
	call.Bulk = slices.Contains([]string{string(handoverCall), string(listCall), string(judgeCall), string(readCall)}, call.Name)
	return call
}

// appendWindow is the appends that a leader has sent to one member, and that have no
// answer yet. Raft bounds their number. Once one is bulk, those that follow are too, until
// it is acknowledged: the member would reject an append that overtook another.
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
