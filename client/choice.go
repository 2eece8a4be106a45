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

// restTime is how long a direct client passes over a node that has failed it.
const restTime = 5 * time.Second

// member is one of a client's nodes.
type member struct {
	url string // without a final slash
	// place is the start of its identifier, or nil until it has answered.
	place atomic.Pointer[uint64]
	// resting is until when it is passed over, or nil if it answered last time.
	resting atomic.Pointer[time.Time]
}

// first chooses the node at which a request starts.
func (c *Client) first(r *request) int {
	if !c.direct || r.key == "" {
		return int(c.preferred.Load())
	}
	sum := ringid.OfKey(r.key)
	hash := binary.BigEndian.Uint64(sum[:])
	best, nearest := int(c.preferred.Load()), ^uint64(0)
	for i, m := range c.nodes {
		switch until, place := m.resting.Load(), m.place.Load(); {
		case until != nil && time.Now().Before(*until):
		case until != nil || place == nil:
			// One request at a time finds out whether it is there, and where.
			if m.resting.CompareAndSwap(until, new(time.Now().Add(restTime))) {
				return i
			}
		case *place-hash <= nearest: // clockwise, as it wraps
			best, nearest = i, *place-hash
		}
	}
	return best
}

// note takes the outcome of a request.
func (m *member) note(err error) {
	if errors.Is(err, michord.ErrUnavailable) || errors.Is(err, michord.ErrUncertain) {
		m.resting.Store(new(time.Now().Add(restTime)))
	} else if m.place.Load() != nil {
		m.resting.Store(nil)
	}
}

func (m *member) locate(resp *http.Response) {
	place, err := strconv.ParseUint(resp.Header.Get(api.PlaceHeader), 16, 64)
	if known := m.place.Load(); err == nil && (known == nil || *known != place) {
		m.place.Store(&place)
	}
}
