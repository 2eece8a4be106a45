package gateway

import (
	"io"
	"sync"
	"time"

	"github.com/michord/michord"
)

const (
	// maxShedBody is the largest put that is subject to load shedding. Refusing a larger one after
	// it has arrived would waste more than it saved.
	maxShedBody = 64 << 10
	// A request's weight is 1, plus 1 for each bytesPerWeight of a put. A listing weighs more
	// because it calls every arc.
	bytesPerWeight = 16 << 10
	listWeight     = 8
	// lateAfter is the latency at which a successful request shows that the node has fallen
	// behind.
	lateAfter = 2 * time.Second
)

// loadShedder refuses requests that would only lengthen a queue.
//
// It normally counts only the requests in progress that began in this second or the last. An
// older one may be waiting for an arc that is down, which is no reason to refuse requests for
// other arcs. But such a request ends in failure. If old requests are succeeding, the node
// itself is behind, and then all requests in progress count.
type loadShedder struct {
	limit int

	// mu guards the remaining fields.
	mu sync.Mutex
	// second is the Unix time to which thisSecond refers.
	second int64
	// These are the weights of the requests in progress that began in that second, in the one
	// before, and at any time.
	thisSecond, lastSecond, total int
	// lastLate is when a request last succeeded after taking lateAfter or longer.
	lastLate time.Time
}

// check returns the error with which a request would be refused now, or nil.
func (s *loadShedder) check() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.refusal(time.Now())
}

// refusal advances the counters to now, and returns an error if the node is overloaded. The
// caller holds s.mu.
func (s *loadShedder) refusal(now time.Time) error {
	switch now.Unix() - s.second {
	case 0:
	case 1:
		s.thisSecond, s.lastSecond = 0, s.thisSecond
	default:
		s.thisSecond, s.lastSecond = 0, 0
	}
	s.second = now.Unix()
	if s.thisSecond+s.lastSecond >= s.limit || s.total >= s.limit && now.Sub(s.lastLate) < lateAfter {
		return michord.ErrUnavailable.Errorf("this node is overloaded: try again, or at another node")
	}
	return nil
}

// acquire admits a request or refuses it. The caller must call release with the request's
// result.
func (s *loadShedder) acquire(weight int) (release func(error), err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	began := time.Now()
	if err := s.refusal(began); err != nil {
		return nil, err
	}
	s.thisSecond, s.total = s.thisSecond+weight, s.total+weight
	return func(err error) {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.total -= weight
		switch s.second - began.Unix() {
		case 0:
			s.thisSecond -= weight
		case 1:
			s.lastSecond -= weight
		}
		if err == nil && time.Since(began) >= lateAfter {
			s.lastLate = time.Now()
		}
	}, nil
}

// withShedding runs a call to the node, unless the node is overloaded.
func withShedding[T any](s *loadShedder, weight int, call func() (T, error)) (value T, err error) {
	release, err := s.acquire(weight)
	if err != nil {
		return value, err
	}
	defer func() { release(err) }()
	return call()
}

// shedBody admits a put only once all of its body has arrived, so that a slow client does not
// count against the limit. A refusal is returned as the body's error, so nothing is stored.
type shedBody struct {
	io.Reader
	shedder *loadShedder
	length  int64
	// release is nil until the put has been admitted.
	release func(error)
	refusal error
}

func (b *shedBody) Read(p []byte) (int, error) {
	n, err := b.Reader.Read(p)
	if err == io.EOF && b.release == nil && b.refusal == nil { // a wrapped EOF is a failure
		b.release, b.refusal = b.shedder.acquire(1 + int(b.length/bytesPerWeight))
	}
	if b.refusal != nil {
		return 0, b.refusal
	}
	return n, err
}
