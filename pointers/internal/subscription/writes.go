package subscription

import (
	"errors"
	"math"
	"time"

	"github.com/michord/michord/pointers/internal/state"
	"github.com/michord/michord/ring"
)

// A key that is overwritten often gets no grants, since each overwrite would wait for them and
// few reads would gain. Its heat rises by one with each overwrite, and falls by a factor of e in
// heatDecay. It is hot above hotAbove, which takes about two overwrites a second.
const (
	heatDecay   = 2 * time.Second
	hotAbove    = 4
	maxHeatKeys = 1024
)

type heat struct {
	value float64
	at    time.Time
}

func (h heat) now() float64 { return h.value * math.Exp(-float64(time.Since(h.at))/float64(heatDecay)) }

// keyState is a key on which no grant is given, because it is being written or is hot.
type keyState struct {
	key string
	id  ring.ID
	// writers counts the writes to the key that have begun and not ended.
	writers int
	// revoked means that all grants on the key have been revoked. Until then, the only write
	// is one that creates it.
	revoked bool
	// waits has the revocations that may not have taken effect yet.
	waits []revocation
}

// revocation takes effect when its update is acknowledged, when its session is closed, or at
// leaseEnd, which is when the lease that the session had at that time runs out.
type revocation struct {
	session  *session
	update   uint64
	leaseEnd time.Time
}

// Write is a command that may change keys, from when the leader accepts it until it has been
// applied or dropped.
type Write struct{ keys []*keyState }

// Begin revokes the grants that a command could contradict. The command may be proposed once
// Ready says so, and End must follow. overwrite means that it is a client's put or delete, and
// not a move or an expiry.
func (t *Table) Begin(keys []string, overwrite bool) *Write {
	w := &Write{}
	for _, key := range keys {
		id := ring.KeyID(key)
		k := t.keys[id]
		if k == nil {
			k = &keyState{key: key, id: id}
			t.keys[id] = k
		}
		k.writers++
		w.keys = append(w.keys, k)
		// A write that follows a creation still in flight is an overwrite too.
		if k.writers == 1 && !k.revoked && t.certainlyHarmless(key) {
			continue
		}
		if overwrite && len(t.leases) > 0 {
			h, _ := t.heat.Get(id)
			t.heat.Add(id, heat{h.now() + 1, time.Now()})
		}
		t.revoke(k)
	}
	return w
}

// certainlyHarmless reports whether a key has no object, so that a write can only create it.
// Where no lease can exist it does not look, and answers false: revoking then costs nothing,
// and keeps the key from a session that opens before the write has been applied.
func (t *Table) certainlyHarmless(key string) bool {
	if len(t.leases) == 0 && !time.Now().Before(t.inheritedUntil) {
		return false
	}
	value, err := t.machine.Rows.Get(state.PointerRow(key))
	return err == nil && value == nil
}

func (t *Table) revoke(k *keyState) {
	if k.revoked {
		return
	}
	k.revoked = true
	for _, s := range t.leases {
		if _, single := s.grants[k.id]; !single && !s.open.Member && !s.mirrors(k.key) {
			continue
		}
		number := uint64(math.MaxUint64) // Only closing it acknowledges the end of a session.
		if !s.ended {
			t.changeGrant(s, GrantChange{ID: k.id}).AckNow = true
			number = s.sent + 1
		}
		if time.Now().Before(s.leaseEnd) {
			k.waits = append(k.waits, revocation{s, number, s.leaseEnd})
		}
	}
}

// Ready reports whether no node can still answer for a key that the write may replace.
func (t *Table) Ready(w *Write) bool {
	now := time.Now()
	for _, k := range w.keys {
		if k.revoked && now.Before(t.inheritedUntil) {
			return false
		}
		for ; len(k.waits) > 0; k.waits = k.waits[1:] {
			switch r := k.waits[0]; {
			case r.session.closed || r.session.acked >= r.update:
			case now.Before(r.leaseEnd):
				return false
			default:
				t.unreliable[r.session.node] = now.Add(probation)
				t.end(r.session)
			}
		}
	}
	return true
}

// End follows a write that has been applied, or that never will be. applied is the leader's
// applied index. It fails only if a row cannot be read.
func (t *Table) End(w *Write, applied uint64) (err error) {
	for _, k := range w.keys {
		if k.writers--; k.writers == 0 {
			err = errors.Join(err, t.regrant(k, applied))
		}
	}
	return err
}

// regrant gives out the grants on a key that is not being written, unless it is hot.
func (t *Table) regrant(k *keyState, applied uint64) error {
	if h, known := t.heat.Peek(k.id); known && k.revoked && h.now() > hotAbove {
		return nil
	}
	delete(t.keys, k.id)
	var record *state.Record
	var err error
	read := false
	for _, s := range t.leases {
		switch {
		case s.ended:
		case s.open.Member:
			if k.revoked {
				t.changeGrant(s, GrantChange{ID: k.id, Applied: applied})
			}
		default:
			if !read && t.machine.Arc.Serves(k.id) {
				record, err = t.machine.Record(k.key)
			}
			read = true
			if _, known := s.grants[k.id]; known && record == nil {
				t.forget(s, k.id)
			}
			t.offer(s, k.key, k.id, record)
		}
	}
	return err
}
