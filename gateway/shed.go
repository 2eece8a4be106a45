package gateway

import (
	"sync/atomic"

	"github.com/michord/michord"
)

// maxShedBody is the largest put that counts. A larger one goes at its client's
// pace, and the limit on connections bounds those.
const maxShedBody = 64 << 10

// shed refuses the requests that would only lengthen a queue.
type shed struct {
	limit   int64
	waiting atomic.Int64
}

// shedding runs a call of the node, unless too many are under way.
func shedding[T any](s *shed, call func() (T, error)) (none T, err error) {
	defer s.waiting.Add(-1)
	if s.waiting.Add(1) > s.limit {
		return none, michord.ErrUnavailable.Errorf("this node is overloaded, with %d requests under way: try again, or at another node", s.limit)
	}
	return call()
}
