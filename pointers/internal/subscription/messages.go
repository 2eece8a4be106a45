package subscription

import (
	"strings"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/pointers/internal/state"
	"github.com/michord/michord/ring"
)

// These durations are a contract between versions. No version may hold a longer lease, or wait
// for a shorter time, except behind a new feature level.
const (
	// LeaseDuration is how long after it asked for a renewal a subscriber may use its grants.
	LeaseDuration = 2250 * time.Millisecond
	// LeaseWait is how long after a renewal the leader counts the lease as in force.
	LeaseWait = LeaseDuration + LeaseDuration/6
	// sessionTimeout is how long a leader keeps a session of which it hears nothing.
	sessionTimeout = 15 * time.Second
)

// Instant is one moment, by both the monotonic clock and the wall clock.
type Instant struct {
	Monotonic time.Time
	Wall      int64
}

// Within reports whether less than d has passed since start, by both clocks. At least one of
// them runs on while a process is stopped or a machine sleeps.
func (now Instant) Within(d time.Duration, start Instant) bool {
	return now.Monotonic.Sub(start.Monotonic) < d && now.Wall-start.Wall < int64(d)
}

// Open asks an arc's leader for a session. It is a watch if Watch is set, and otherwise it asks
// for a read lease. It counts as the session's first renewal.
type Open struct {
	// Session is the subscriber's random name for the session.
	Session uint64 `cbor:"1,keyasint"`
	// Member means that the subscriber has a replica of the arc, and wants a grant on all its rows.
	Member bool `cbor:"2,keyasint,omitempty"`
	// Mirror has the prefixes under which the subscriber wants a grant on every key.
	Mirror []string `cbor:"3,keyasint,omitempty"`
	// Want has single keys on which it wants grants.
	Want  []string `cbor:"4,keyasint,omitempty"`
	Watch *Filter  `cbor:"5,keyasint,omitempty"`
	// Since is the position after which a watch wants the changes, or zero for the present.
	Since int64 `cbor:"6,keyasint,omitempty"`
}

// Filter selects one key, or with Prefix all the keys that start with it.
type Filter struct {
	Key    string `cbor:"1,keyasint,omitempty"`
	Prefix bool   `cbor:"2,keyasint,omitempty"`
}

func (f Filter) matches(key string) bool {
	return key == f.Key || f.Prefix && isUnder(key, f.Key)
}

// isUnder reports whether a key starts with a prefix. A system key is under none, not even the
// empty one.
func isUnder(key, prefix string) bool {
	return strings.HasPrefix(key, prefix) && !strings.HasPrefix(key, state.SystemPrefix)
}

// Request is a subscriber's message in an open session.
type Request struct {
	Group   state.GroupID `cbor:"1,keyasint"`
	Session uint64        `cbor:"2,keyasint"`
	// Token is the leader's name for the session, from its first update.
	Token uint32 `cbor:"3,keyasint"`
	// Acked is the number of the last update that the subscriber has applied.
	Acked uint64 `cbor:"4,keyasint"`
	// Renew, if it is not zero, numbers a request to renew the session.
	Renew uint64   `cbor:"5,keyasint,omitempty"`
	Want  []string `cbor:"6,keyasint,omitempty"`
	// Release has the keys whose grants the subscriber has given up, and does not want back.
	Release []ring.ID `cbor:"7,keyasint,omitempty"`
	// Close means that the subscriber has given up the session and all its grants.
	Close bool `cbor:"8,keyasint,omitempty"`
}

// Update is a leader's message in a session.
type Update struct {
	Session uint64 `cbor:"1,keyasint"`
	// Token tells apart the sessions that several leaders may have opened for one Open.
	Token uint32 `cbor:"2,keyasint"`
	// Number counts the updates from one. It is zero for a session that the leader does not know.
	Number uint64 `cbor:"3,keyasint,omitempty"`
	// Opened is set in the first update.
	Opened *Opened `cbor:"4,keyasint,omitempty"`
	// Grants has the changes to a lease's grants, in order.
	Grants []GrantChange `cbor:"5,keyasint,omitempty"`
	// Renewed is the number of the renewal that extends the lease. Now is then the leader's wall
	// clock, by which objects expire.
	Renewed uint64 `cbor:"6,keyasint,omitempty"`
	Now     int64  `cbor:"7,keyasint,omitempty"`
	// Events has a watch's changes, in order. With them, the watcher has every change up to Position.
	Events   []Event `cbor:"8,keyasint,omitempty"`
	Position int64   `cbor:"9,keyasint,omitempty"`
	// AckNow asks for an acknowledgement before the next renewal.
	AckNow bool `cbor:"10,keyasint,omitempty"`
	// Ended means that this is the last update, and that all grants are revoked.
	Ended bool `cbor:"11,keyasint,omitempty"`
}

// Opened describes the arc of a new session. The session ends when the span changes.
type Opened struct {
	Group state.GroupID `cbor:"1,keyasint"`
	Span  ring.Span     `cbor:"2,keyasint"`
	// Applied is how far a member must have applied the log before it answers from its rows.
	Applied uint64 `cbor:"3,keyasint,omitempty"`
	// Reset means that the leader no longer knows all the changes since the watch's position.
	Reset bool `cbor:"4,keyasint,omitempty"`
}

// GrantChange gives or takes the grant on one key. With neither Record nor Applied it is a
// revocation.
type GrantChange struct {
	ID ring.ID `cbor:"1,keyasint"`
	// Record grants the key to a subscriber that has no replica, with its current pointer.
	Record *state.Record `cbor:"2,keyasint,omitempty"`
	// Applied gives a member its grant back, once it has applied the log that far.
	Applied uint64 `cbor:"3,keyasint,omitempty"`
}

// size estimates the bytes that the change takes in a message or in memory.
func (g GrantChange) size() int {
	if g.Record == nil {
		return len(g.ID) + 8
	}
	return recordSize(g.Record)
}

func recordSize(r *state.Record) int {
	return 192 + len(r.Data) + len(r.ContentType) + len(r.Prefer) + len(r.Where) + len(r.Holders)*len(ring.ID{})
}

// Event is a put or a delete of one key.
type Event struct {
	Key string `cbor:"1,keyasint"`
	// Generation is that of the version that was put or deleted.
	Generation michord.Generation `cbor:"2,keyasint"`
	Deleted    bool               `cbor:"3,keyasint,omitempty"`
	// Position is the arc's change clock at this change.
	Position int64 `cbor:"4,keyasint"`
}

func (e Event) size() int { return len(e.Key) + 40 }
