package objects

import (
	"sync"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/disk"
	"github.com/michord/michord/metrics"
)

// quota enforces the node's storage policy. It reserves room for bodies that are arriving, so
// that many at once cannot overfill the node.
type quota struct {
	db     *disk.DB
	policy metrics.Policy

	mu sync.Mutex // guards the fields below, and those of every reservation
	// held counts the bodies that are stored, and arriving those for which room is reserved.
	held, arriving totals
	// unwritten is the reserved bytes that are not yet written, and so still look free on the disk.
	unwritten int64
	// inFlight counts the calls of whileAccepting that are running. Unlike arriving, it
	// includes those for bodies that are held already.
	inFlight int64
	// leaving is set by StopAccepting.
	leaving bool
}

type totals struct{ objects, bytes int64 }

// addHeld counts a body as held if sign is 1, or as no longer held if it is -1.
func (q *quota) addHeld(sign, size int64) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.held.objects += sign
	q.held.bytes += sign * size
}

func (q *quota) usage() metrics.Usage {
	q.mu.Lock()
	defer q.mu.Unlock()
	return metrics.Usage{Objects: q.held.objects, Bytes: q.held.bytes, Free: q.free(), Full: q.db.Full(), Stalled: q.db.Stalled()}
}

// free returns the bytes that new bodies may take. The caller holds mu.
func (q *quota) free() int64 {
	free := q.db.Free() - q.unwritten
	if q.policy.Capacity > 0 {
		free = min(free, q.policy.Capacity-q.held.bytes-q.arriving.bytes)
	}
	return max(free, 0)
}

// StopAccepting makes the node refuse new bodies and new stamps, because it is leaving the
// ring. It returns the number of requests that were accepted earlier and are still running. It
// may be called again to poll that.
func (s *Store) StopAccepting() (arriving int64) {
	s.quota.mu.Lock()
	defer s.quota.mu.Unlock()
	s.quota.leaving = true
	return s.quota.inFlight
}

// whileAccepting runs arrive unless the node is leaving, and counts it for StopAccepting while
// it runs.
func (q *quota) whileAccepting(arrive func() error) error {
	q.mu.Lock()
	if q.leaving {
		q.mu.Unlock()
		return michord.ErrUnavailable.Errorf("it is leaving the ring")
	}
	q.inFlight++
	q.mu.Unlock()
	defer func() {
		q.mu.Lock()
		defer q.mu.Unlock()
		q.inFlight--
	}()
	return arrive()
}

// reservation is room set aside for one arriving body. It ends with commit or cancel.
type reservation struct {
	quota         *quota
	ttl           time.Duration
	size, written int64
	// replaces is the copy that the body replaces, or nil. The policy has admitted that copy
	// already, but the disk must briefly hold both.
	replaces *Header
	ended    bool
}

// reserve sets aside room for a body, or refuses one that the policy does not admit.
func (q *quota) reserve(size int64, ttl time.Duration, replaces *Header) (*reservation, error) {
	r := &reservation{quota: q, ttl: ttl, replaces: replaces}
	q.mu.Lock()
	defer q.mu.Unlock()
	if err := r.grow(max(size, 0), q.held.objects+q.arriving.objects); err != nil {
		return nil, err
	}
	if replaces == nil {
		q.arriving.objects++
	}
	return r, nil
}

// grow raises the reservation to size bytes, if the policy admits that on a node with so many
// other bodies. The caller holds the quota's lock.
func (r *reservation) grow(size, others int64) error {
	q := r.quota
	policy, free := q.policy, q.free()
	if r.replaces != nil {
		policy, free = metrics.Policy{}, max(q.db.Free()-q.unwritten, 0)
	}
	if err := policy.Admit(metrics.Usage{Objects: others, Free: free + r.size}, size, r.ttl); err != nil {
		return err
	}
	if r.replaces == nil {
		q.arriving.bytes += size - r.size
	}
	q.unwritten += size - r.size
	r.size = size
	return nil
}

// write accounts for n more bytes that are about to be written. It grows the reservation as
// needed, since a body's size may be unknown at first.
func (r *reservation) write(n int64) error {
	q := r.quota
	q.mu.Lock()
	defer q.mu.Unlock()
	if size := r.written + n; size > r.size {
		if err := r.grow(size, 0); err != nil {
			return err
		}
	}
	r.written += n
	q.unwritten -= n
	q.db.NoteWritten(n)
	return nil
}

// commit counts the body as held.
func (r *reservation) commit() {
	if r.replaces != nil {
		r.release(totals{0, r.written - r.replaces.Size})
	} else {
		r.release(totals{1, r.written})
	}
}

// cancel frees the room. It does nothing after commit.
func (r *reservation) cancel() { r.release(totals{}) }

func (r *reservation) release(kept totals) {
	q := r.quota
	q.mu.Lock()
	defer q.mu.Unlock()
	if r.ended {
		return
	}
	r.ended = true
	if r.replaces == nil {
		q.arriving = totals{q.arriving.objects - 1, q.arriving.bytes - r.size}
	}
	q.held = totals{q.held.objects + kept.objects, q.held.bytes + kept.bytes}
	q.unwritten -= r.size - r.written
}
