package client

import (
	"encoding/binary"
	"errors"
	"net/http"
	"strconv"
	"sync/atomic"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/api"
	"github.com/michord/michord/internal/formats/ringid"
)

// skipTime is how long a client with Direct set avoids a node that has failed.
const skipTime = 5 * time.Second

// endpoint is one of the nodes that a client may call.
type endpoint struct {
	url string // without a final slash
	// idPrefix is the first 64 bits of the node's identifier, or nil until it has responded.
	idPrefix atomic.Pointer[uint64]
	// skipUntil is the time until which the node is avoided, or nil if its last request went well.
	skipUntil atomic.Pointer[time.Time]
}

// firstNode returns the index of the node to try first. With Direct, that is the key's
// successor among the healthy nodes. Otherwise it is the preferred node.
func (c *Client) firstNode(r *request) int {
	if !c.direct || r.key == "" {
		return int(c.preferred.Load())
	}
	sum := ringid.OfKey(r.key)
	hash := binary.BigEndian.Uint64(sum[:])
	best, nearest := int(c.preferred.Load()), ^uint64(0)
	for i, m := range c.nodes {
		switch until, prefix := m.skipUntil.Load(), m.idPrefix.Load(); {
		case until != nil && time.Now().Before(*until):
		case until != nil || prefix == nil:
			// The node's identifier is unknown, or its time to be skipped has ended. The swap lets
			// one request at a time try it.
			if m.skipUntil.CompareAndSwap(until, new(time.Now().Add(skipTime))) {
				return i
			}
		case *prefix-hash <= nearest:
			// The subtraction wraps around, and so gives the clockwise distance.
			best, nearest = i, *prefix-hash
		}
	}
	return best
}

// recordResult starts or stops avoiding the node, according to the outcome of a request.
func (m *endpoint) recordResult(err error) {
	if errors.Is(err, michord.ErrUnavailable) || errors.Is(err, michord.ErrUncertain) {
		m.skipUntil.Store(new(time.Now().Add(skipTime)))
	} else if m.idPrefix.Load() != nil {
		m.skipUntil.Store(nil)
	}
}

// recordID learns the node's identifier from a response.
func (m *endpoint) recordID(resp *http.Response) {
	prefix, err := strconv.ParseUint(resp.Header.Get(api.NodeIDHeader), 16, 64)
	if known := m.idPrefix.Load(); err == nil && (known == nil || *known != prefix) {
		m.idPrefix.Store(&prefix)
	}
}
