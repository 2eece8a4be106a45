package wire

import (
	"fmt"
	"slices"

	"github.com/michord/michord"
)

// TopLevel is the highest protocol level that this build speaks, which is also the highest
// feature level that it supports (see package ring). A link's level is the highest that both
// of its ends speak.
const TopLevel = 2

// Protocol is the name of TopLevel in the TLS handshake.
const Protocol = "michord/2"

// protocols has the name of each level, from the top down to level 1. The handshake fails
// between nodes that have none in common.
var protocols = []string{Protocol, "michord/1"}

// levelOf returns the level of a protocol that a handshake has agreed on.
func levelOf(protocol string) int { return TopLevel - slices.Index(protocols, protocol) }

// levelRequirement is the lowest protocol level that a peer may have, and the message for a
// peer that is below it.
type levelRequirement struct {
	level int
	why   string
}

// PeerLevel returns the protocol level of the link to a peer, or false if there is no link.
// For this node itself it returns TopLevel.
func (e *Endpoint) PeerLevel(id ID) (level int, linked bool) {
	if id == e.self {
		return TopLevel, true
	}
	if c := e.pool.lookup(id); c != nil {
		return c.link.Level(), true
	}
	return 0, false
}

// RequireLevel stops all traffic with peers below a level. Their calls and transfers fail with
// michord.ErrUnauthorized and the message why, and their notices are dropped. Calls and
// transfers to them fail with ErrUnsent, and notices to them are not sent.
func (e *Endpoint) RequireLevel(level int, why string) {
	e.minLevel.Store(&levelRequirement{level, why})
}

// refuseLevel returns the failure for a request from a peer whose level is too low, or else
// nil. The failure is not marked as unsent. If it were, a node of level 1 would drop its kind,
// and would keep trying for ever without showing the reason.
func (e *Endpoint) refuseLevel(level int) *failure {
	if r := e.minLevel.Load(); level < r.level {
		return new(failureOf(michord.ErrUnauthorized.Errorf("%s", r.why)))
	}
	return nil
}

// checkLevel returns an ErrUnsent if the peer's level is too low.
func (c *conn) checkLevel() error {
	required := c.endpoint.minLevel.Load().level
	if c.link.Level() >= required {
		return nil
	}
	// The peer may have restarted with a newer version since this link was made. Have the link
	// pinged, which then ends it.
	c.mu.Lock()
	c.awaitingAnswer = true
	c.mu.Unlock()
	return unsentError{fmt.Errorf("the node speaks protocol level %d, and the ring requires level %d: upgrade it", c.link.Level(), required)}
}
