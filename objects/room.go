package objects

import (
	"sync"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/disk"
	"github.com/michord/michord/metrics"
)

// room enforces the storage policy. It counts bodies on their way in, so that
// many at once cannot overfill the node.
type room struct {
	db     *disk.DB
	policy metrics.Policy

	mu             sync.Mutex
	held, arriving tally
	// unwritten is the part of arriving.bytes that the disk does not show yet.
	unwritten int64
	// visits counts the arrivals under way, with those of bodies that are here already.
	visits int64
	closed bool
}

type tally struct{ objects, bytes int64 }

func (r *room) count(sign, size int64) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.held.objects += sign
	r.held.bytes += sign * size
}

func (r *room) usage() metrics.Usage {
	r.mu.Lock()
	defer r.mu.Unlock()
	return metrics.Usage{Objects: r.held.objects, Bytes: r.held.bytes, Free: r.free(), Full: r.db.Full(), Stalled: r.db.Stalled()}
}

func (r *room) free() int64 {
	free := r.db.Free() - r.unwritten
	if r.policy.Capacity > 0 {
		free = min(free, r.policy.Capacity-r.held.bytes-r.arriving.bytes)
	}
	return max(free, 0)
}

// StopAccepting makes the node take no more bodies, and returns how many are still arriving.
func (s *Store) StopAccepting() (arriving int64) {
	s.room.mu.Lock()
	defer s.room.mu.Unlock()
	s.room.closed = true
	return s.room.visits
}

// visit runs arrive unless the node is leaving, and has Refuse count it meanwhile.
func (r *room) visit(arrive func() error) error {
	r.mu.Lock()
	if r.closed {
		r.mu.Unlock()
		return michord.ErrUnavailable.Errorf("it is leaving the ring")
	}
	r.visits++
	r.mu.Unlock()
	defer func() {
		r.mu.Lock()
		defer r.mu.Unlock()
		r.visits--
	}()
	return arrive()
}

// booking is room set aside for one body. End it with keep or cancel.
type booking struct {
	room          *room
	ttl           time.Duration
	size, written int64
	// replaces is the copy whose place the body takes, if any. The policy has
	// admitted that already, but the disk must hold both for a moment.
	replaces *Header
	ended    bool
}

// book refuses a body that the policy does not admit.
func (r *room) book(size int64, ttl time.Duration, replaces *Header) (*booking, error) {
	b := &booking{room: r, ttl: ttl, replaces: replaces}
	r.mu.Lock()
	defer r.mu.Unlock()
	if err := b.grow(max(size, 0), r.held.objects+r.arriving.objects); err != nil {
		return nil, err
	}
	if replaces == nil {
		r.arriving.objects++
	}
	return b, nil
}

// grow books size bytes in all, beside so many other bodies. It is called with
// the room's lock held.
func (b *booking) grow(size, others int64) error {
	r := b.room
	policy, free := r.policy, r.free()
	if b.replaces != nil {
		policy, free = metrics.Policy{}, max(r.db.Free()-r.unwritten, 0)
	}
	if err := policy.Admit(metrics.Usage{Objects: others, Free: free + b.size}, size, b.ttl); err != nil {
		return err
	}
	if b.replaces == nil {
		r.arriving.bytes += size - b.size
	}
	r.unwritten += size - b.size
	b.size = size
	return nil
}

// write accounts for n more bytes. A body of unknown size is admitted as it comes.
func (b *booking) write(n int64) error {
	r := b.room
	r.mu.Lock()
	defer r.mu.Unlock()
	if size := b.written + n; size > b.size {
		if err := b.grow(size, 0); err != nil {
			return err
		}
	}
	b.written += n
	r.unwritten -= n
	r.db.NoteWritten(n)
	return nil
}

func (b *booking) keep() {
	if b.replaces != nil {
		b.end(tally{0, b.written - b.replaces.Size})
	} else {
		b.end(tally{1, b.written})
	}
}

func (b *booking) cancel() { b.end(tally{}) }

func (b *booking) end(kept tally) {
	r := b.room
	r.mu.Lock()
	defer r.mu.Unlock()
	if b.ended {
		return
	}
	b.ended = true
	if b.replaces == nil {
		r.arriving = tally{r.arriving.objects - 1, r.arriving.bytes - b.size}
	}
	r.held = tally{r.held.objects + kept.objects, r.held.bytes + kept.bytes}
	r.unwritten -= b.size - b.written
}
