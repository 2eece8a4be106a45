package gateway

import (
	"io"
	"sync"
	"time"

	"github.com/michord/michord"
)

const (
	// maxShedBody is the largest put that counts. Refusing a larger one once it has
	// arrived would waste more than it saved.
	maxShedBody = 64 << 10
	// A put counts once more for each bytesPerWeight, and a listing asks every arc.
	bytesPerWeight = 16 << 10
	listWeight     = 8
	// lateAfter is how long a request takes to show that the node has fallen behind.
	lateAfter = 2 * time.Second
)

// shed refuses the requests that would only lengthen a queue. It counts those under
// way that began in this second or the last. An older one may be waiting for an arc
// that is down, which is no reason to refuse the others. Such a one fails, though.
// Where old ones succeed the node is behind, and they all count.
type shed struct {
	limit int

	mu                  sync.Mutex
	second              int64
	recent, before, all int
	lastLate            time.Time
}

// check returns the refusal that a request would get now.
func (s *shed) check() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.refusal(time.Now())
}

// refusal needs s.mu.
func (s *shed) refusal(now time.Time) error {
	switch now.Unix() - s.second {
	case 0:
	case 1:
		s.recent, s.before = 0, s.recent
	default:
		s.recent, s.before = 0, 0
	}
	s.second = now.Unix()
	if s.recent+s.before >= s.limit || s.all >= s.limit && now.Sub(s.lastLate) < lateAfter {
		return michord.ErrUnavailable.Errorf("this node is overloaded: try again, or at another node")
	}
	return nil
}

// enter returns the function that ends a request with its result.
func (s *shed) enter(weight int) (exit func(error), err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	began := time.Now()
	if err := s.refusal(began); err != nil {
		return nil, err
	}
	s.recent, s.all = s.recent+weight, s.all+weight
	return func(err error) {
		s.mu.Lock()
		defer s.mu.Unlock()
		switch s.all -= weight; s.second - began.Unix() {
		case 0:
			s.recent -= weight
		case 1:
			s.before -= weight
		}
		if err == nil && time.Since(began) >= lateAfter {
			s.lastLate = time.Now()
		}
	}, nil
}

// shedding runs a call of the node, unless too many are under way.
func shedding[T any](s *shed, weight int, call func() (T, error)) (value T, err error) {
	exit, err := s.enter(weight)
	if err != nil {
		return value, err
	}
	defer func() { exit(err) }()
	return call()
}

// shedBody counts its put from when it has all arrived, so that a slow client takes
// nobody's place. A refusal is the body's error, so nothing is stored.
type shedBody struct {
	io.Reader
	shed   *shed
	length int64
	// exit is nil until then.
	exit    func(error)
	refusal error
}

func (b *shedBody) Read(p []byte) (int, error) {
	n, err := b.Reader.Read(p)
	if err == io.EOF && b.exit == nil && b.refusal == nil { // a wrapped EOF is a failure
		b.exit, b.refusal = b.shed.enter(1 + int(b.length/bytesPerWeight))
	}
	if b.refusal != nil {
		return 0, b.refusal
	}
	return n, err
}
