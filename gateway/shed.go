package gateway

import (
	"io"
	"sync"
	"time"

	"github.com/michord/michord"
)

// maxShedBody is the largest put that counts. Refusing a larger one once it has
// arrived would waste more than it saved.
const maxShedBody = 64 << 10

// shed refuses the requests that would only lengthen a queue. It counts those under
// way that began in this second or the last. An older one is waiting for an arc that
// is down, which is no reason to refuse the others.
type shed struct {
	limit int

	mu             sync.Mutex
	second         int64
	recent, before int
}

// enter returns the function that ends a request.
func (s *shed) enter() (exit func(), err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	now := time.Now().Unix()
	switch now - s.second {
	case 0:
	case 1:
		s.recent, s.before = 0, s.recent
	default:
		s.recent, s.before = 0, 0
	}
	if s.second = now; s.recent+s.before >= s.limit {
		return func() {}, michord.ErrUnavailable.Errorf("this node is overloaded, with %d requests under way: try again, or at another node", s.limit)
	}
	s.recent++
	return func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		switch s.second - now {
		case 0:
			s.recent--
		case 1:
			s.before--
		}
	}, nil
}

// shedding runs a call of the node, unless too many are under way.
func shedding[T any](s *shed, call func() (T, error)) (none T, err error) {
	exit, err := s.enter()
	if err != nil {
		return none, err
	}
	defer exit()
	return call()
}

// shedBody counts its put from when it has all arrived, so that a slow client takes
// nobody's place. A refusal is the body's error, so nothing is stored.
type shedBody struct {
	io.Reader
	shed *shed
	// exit is nil until then.
	exit    func()
	refusal error
}

func (b *shedBody) Read(p []byte) (int, error) {
	n, err := b.Reader.Read(p)
	if err == io.EOF && b.exit == nil { // a wrapped EOF is a failure
		b.exit, b.refusal = b.shed.enter()
	}
	if b.refusal != nil {
		return 0, b.refusal
	}
	return n, err
}
