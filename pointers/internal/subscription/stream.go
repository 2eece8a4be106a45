package subscription

import (
	"math/rand/v2"
	"time"

	"github.com/michord/michord/ring"
)

// firstRenewal is the number of the renewal that an Open counts as.
const firstRenewal = 1

// Stream is a subscriber's end of a session. It puts the updates in order, and builds requests.
type Stream struct {
	ID uint64
	// Leader and Arc are known once the first update has come. Arc is nil until then.
	Leader ring.ID
	Arc    *Opened
	// LastHeard is when the last update came, and LastRenewed when a renewal was last sent.
	LastHeard, LastRenewed time.Time

	token    uint32
	received uint64
	renewals uint64
}

// NewStream returns the stream of a session that is about to be opened.
func NewStream() Stream {
	return Stream{ID: rand.Uint64(), LastHeard: time.Now(), LastRenewed: time.Now(), renewals: firstRenewal}
}

// Verdict says what to do with an update.
type Verdict uint8

const (
	// Apply means that the update is the next one.
	Apply Verdict = iota
	// Ignore means that it belongs to another session that a leader opened for the same Open.
	Ignore
	// Broken means that an update is missing, or that the leader has forgotten the session. The
	// subscriber must close it.
	Broken
)

// Accept judges an update that names this stream's ID.
func (s *Stream) Accept(from ring.ID, u Update) Verdict {
	if s.Arc == nil && u.Number == 1 && u.Opened != nil {
		s.Leader, s.token, s.Arc = from, u.Token, u.Opened
	}
	switch {
	case s.Arc == nil || from != s.Leader || u.Token != s.token:
		return Ignore
	case u.Number != s.received+1:
		return Broken
	}
	s.received, s.LastHeard = u.Number, time.Now()
	return Apply
}

// Ack returns a request that acknowledges every update so far. The stream must be open.
func (s *Stream) Ack() Request {
	return Request{Group: s.Arc.Group, Session: s.ID, Token: s.token, Acked: s.received}
}

// Renewal returns a request that also renews the session.
func (s *Stream) Renewal() Request {
	req := s.Ack()
	s.renewals++
	req.Renew, s.LastRenewed = s.renewals, time.Now()
	return req
}

// Closing returns the request that closes the session.
func (s *Stream) Closing() Request {
	req := s.Ack()
	req.Close = true
	return req
}

// Refusal returns the request that closes an unwanted session, given its first update. It
// reports false for any other update, which does not name its arc.
func Refusal(u Update) (Request, bool) {
	if u.Opened == nil {
		return Request{}, false
	}
	return Request{Group: u.Opened.Group, Session: u.Session, Token: u.Token, Close: true}, true
}
