package subscription

import (
	"cmp"
	"errors"
	"maps"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/hashicorp/golang-lru/v2/simplelru"

	"github.com/michord/michord"
	"github.com/michord/michord/pointers/internal/state"
	"github.com/michord/michord/ring"
)

const (
	// maxLeases and maxWatches bound the sessions of one arc. Its members' leases are not counted.
	maxLeases  = 128
	maxWatches = 4096
	// ackAfter is how many bytes a leader sends before it asks for an acknowledgement.
	ackAfter = 8 << 10
	// probation is how long a node whose lease had to be waited out gets a new one only after it
	// has shown that it hears the leader.
	probation = time.Minute
)

// These errors refuse an Open.
var (
	ErrTooMany   = michord.ErrUnavailable.Errorf("the arc's leader has too many subscribers")
	ErrSuspended = michord.ErrUnavailable.Errorf("the arc is about to change, and gives no read leases meanwhile")
)

// Table is the sessions that a leader has opened in one term. Only the replica's loop uses it.
type Table struct {
	machine *state.Machine
	history *History
	send    func(to ring.ID, u Update)

	leases, watches map[sessionKey]*session
	// unsent has the sessions that have an update to send, and renewing those that wait for a
	// renewal of their lease.
	unsent, renewing []*session
	// inheritedUntil is when the leases of earlier leaders have certainly run out.
	inheritedUntil time.Time
	// suspendedUntil is the time before which no lease is given.
	suspendedUntil time.Time
	// unreliable has the nodes that are on probation, and until when.
	unreliable map[ring.ID]time.Time

	// keys has the keys that are being written, or whose grants are withheld.
	keys map[ring.ID]*keyState
	heat *simplelru.LRU[ring.ID, heat]
	// grantCount counts the single grants of all sessions.
	grantCount int
}

type sessionKey struct {
	node ring.ID
	id   uint64
}

// session is the leader's state of one subscriber's session.
type session struct {
	sessionKey
	token     uint32
	open      Open
	lastHeard time.Time

	// next is the update that is being gathered. queued means that the session is in Table.unsent.
	next   Update
	queued bool
	// sent and acked are the numbers of the last update that was sent, and acknowledged.
	sent, acked uint64
	// inFlight has the updates that have not been acknowledged, and unacked is their size,
	// including that of next. unasked is the part of it for which no acknowledgement was asked.
	inFlight         []sentUpdate
	unacked, unasked int
	nextSize         int

	// renew is the renewal that has yet to be answered, or zero.
	renew uint64
	// leaseEnd is when the lease has certainly run out.
	leaseEnd time.Time
	// grants maps each key that the subscriber has asked for, or holds the body of, to the
	// number of the update that last granted it.
	grants map[ring.ID]uint64
	fill   fill
	// ended means that the leader has sent its last update. closed means that the subscriber has
	// certainly given up its grants.
	ended, closed bool
}

type sentUpdate struct {
	number uint64
	size   int
	at     time.Time
}

// NewTable returns the table of a replica that has just begun to lead.
func NewTable(machine *state.Machine, history *History, send func(to ring.ID, u Update)) *Table {
	t := &Table{
		machine:    machine,
		history:    history,
		send:       send,
		leases:     map[sessionKey]*session{},
		watches:    map[sessionKey]*session{},
		unreliable: map[ring.ID]time.Time{},
		keys:       map[ring.ID]*keyState{},
	}
	t.heat, _ = simplelru.NewLRU[ring.ID, heat](maxHeatKeys, nil) // It refuses only a size below one.
	if machine.Arc.Leased {
		t.inheritedUntil = time.Now().Add(LeaseWait)
	}
	return t
}

// Open starts a session, unless it exists already. applied is the leader's applied index.
func (t *Table) Open(from ring.ID, open Open, applied uint64) error {
	key := sessionKey{from, open.Session}
	if t.find(key) != nil {
		return nil
	}
	_, isMember := t.machine.Arc.MemberOn(from)
	switch {
	case open.Watch != nil && len(t.watches) >= maxWatches,
		open.Watch == nil && len(t.leases) >= maxLeases && (!isMember || len(t.leases) >= 2*maxLeases):
		return ErrTooMany
	case open.Watch == nil && time.Now().Before(t.suspendedUntil):
		return ErrSuspended
	}
	s := &session{sessionKey: key, token: rand.Uint32(), open: open, lastHeard: time.Now()}
	t.update(s, 0).Opened = &Opened{Group: t.machine.Arc.Group, Span: t.machine.Arc.Span, Applied: applied}
	if open.Watch != nil {
		t.watches[key] = s
		t.replay(s)
		return nil
	}
	t.leases[key] = s
	if time.Now().After(t.unreliable[from]) {
		t.awaitRenewal(s, firstRenewal)
	}
	return t.startGrants(s)
}

func (t *Table) find(key sessionKey) *session { return cmp.Or(t.leases[key], t.watches[key]) }

// Receive handles a subscriber's message. It fails only if a row cannot be read.
func (t *Table) Receive(from ring.ID, req Request) error {
	s := t.find(sessionKey{from, req.Session})
	switch {
	case s == nil || s.token != req.Token:
		if !req.Close {
			t.send(from, Unknown(req))
		}
		return nil
	case req.Close:
		t.remove(s)
		return nil
	case s.ended:
		t.send(from, Unknown(req))
		return nil
	}
	s.lastHeard, s.acked = time.Now(), max(s.acked, min(req.Acked, s.sent))
	for len(s.inFlight) > 0 && s.inFlight[0].number <= s.acked {
		s.unacked, s.inFlight = s.unacked-s.inFlight[0].size, s.inFlight[1:]
	}
	switch {
	case req.Renew == 0:
	case s.open.Watch != nil:
		t.update(s, 0)
	case len(s.inFlight) == 0 || time.Since(s.inFlight[0].at) < LeaseDuration:
		// A subscriber that does not hear the leader would delay every write by a whole lease.
		t.awaitRenewal(s, req.Renew)
	}
	if s.open.Watch != nil {
		return nil
	}
	t.release(s, req.Release, req.Acked)
	return errors.Join(t.want(s, req.Want), t.continueFill(s))
}

// Unknown returns the answer to a request for a session that does not exist.
func Unknown(req Request) Update { return Update{Session: req.Session, Token: req.Token, Ended: true} }

func (t *Table) awaitRenewal(s *session, number uint64) {
	if s.renew == 0 {
		t.renewing = append(t.renewing, s)
	}
	s.renew = number
}

// update returns the session's next update, to which the caller adds size bytes.
func (t *Table) update(s *session, size int) *Update {
	if !s.queued {
		s.queued, t.unsent = true, append(t.unsent, s)
	}
	s.nextSize, s.unacked, s.unasked = s.nextSize+size, s.unacked+size, s.unasked+size
	return &s.next
}

// Renewing reports whether some session waits for its lease to be renewed.
func (t *Table) Renewing() bool { return len(t.renewing) > 0 }

// Renew renews the leases that wait for it. The caller must hold the leader's lease, and the
// arc's Leased flag must be set, with no proposal under way to clear it. wall is the leader's clock.
func (t *Table) Renew(wall int64) {
	for _, s := range t.renewing {
		if !s.ended {
			u := t.update(s, 0)
			u.Renewed, u.Now, s.leaseEnd = s.renew, wall, time.Now().Add(LeaseWait)
		}
		s.renew = 0
	}
	clear(t.renewing)
	t.renewing = t.renewing[:0]
}

// Flush sends the updates that have been gathered.
func (t *Table) Flush() {
	for _, s := range t.unsent {
		u := s.next
		s.sent++
		u.Session, u.Token, u.Number = s.id, s.token, s.sent
		if s.open.Watch != nil && !u.Ended {
			u.Position = t.position()
		}
		if u.AckNow = u.AckNow || s.unasked >= ackAfter; u.AckNow {
			s.unasked = 0
		}
		s.inFlight = append(s.inFlight, sentUpdate{s.sent, s.nextSize, time.Now()})
		if s.next, s.nextSize, s.queued = (Update{}), 0, false; !s.closed {
			t.send(s.node, u)
		}
	}
	clear(t.unsent)
	t.unsent = t.unsent[:0]
}

// end sends a session its last update. A lease stays in the table, and writes still wait for it,
// until the subscriber has closed it or it has run out.
func (t *Table) end(s *session) {
	if s.ended {
		return
	}
	u := t.update(s, 0)
	if s.ended, u.Ended = true, true; s.open.Watch != nil {
		u.Position = t.position()
		delete(t.watches, s.sessionKey)
	}
}

// Close ends every session at once, when the replica has stopped leading. It gives the watches
// no new position, since the machine may be in the middle of a command or have been replaced.
func (t *Table) Close() {
	t.EndAll()
	for _, s := range t.unsent {
		s.next.Position = 0
	}
	t.Flush()
}

// EndAll ends every session, when the arc's span has changed. Subscribers then open new ones.
func (t *Table) EndAll() {
	for _, s := range t.leases {
		t.end(s)
	}
	for _, s := range t.watches {
		t.end(s)
	}
}

// Suspend ends every lease, and refuses new ones for a time. The leader calls it until
// NeedsFlag is false, before it splits the arc, freezes it or transfers its leadership.
func (t *Table) Suspend(d time.Duration) {
	t.suspendedUntil = time.Now().Add(d)
	for _, s := range t.leases {
		t.end(s)
	}
}

// NeedsFlag reports whether the arc's Leased flag must be set: whether a lease is wanted, or
// may still be in force.
func (t *Table) NeedsFlag() bool {
	now := time.Now()
	for _, s := range t.leases {
		if !s.ended || now.Before(s.leaseEnd) {
			return true
		}
	}
	return now.Before(t.inheritedUntil)
}

func (t *Table) remove(s *session) {
	if s.closed = true; s.renew != 0 { // A leader may go on for long without a lease of its own.
		t.renewing = slices.DeleteFunc(t.renewing, func(other *session) bool { return other == s })
	}
	t.grantCount -= len(s.grants)
	s.grants = nil
	delete(t.leases, s.sessionKey)
	delete(t.watches, s.sessionKey)
}

// Tick removes the sessions that are over, and gives back the grants on keys that are no longer
// overwritten often. It fails only if a row cannot be read.
func (t *Table) Tick(applied uint64) error {
	now := time.Now()
	for _, sessions := range []map[sessionKey]*session{t.leases, t.watches} {
		for _, s := range sessions {
			if now.Sub(s.lastHeard) > sessionTimeout || len(s.inFlight) > 0 && now.Sub(s.inFlight[0].at) > sessionTimeout {
				t.end(s)
			}
			if s.ended && !s.queued && now.After(s.leaseEnd) {
				t.remove(s)
			}
		}
	}
	maps.DeleteFunc(t.unreliable, func(_ ring.ID, until time.Time) bool { return now.After(until) })
	var err error
	for _, k := range t.keys {
		if k.writers == 0 {
			err = errors.Join(err, t.regrant(k, applied))
		}
	}
	return err
}
