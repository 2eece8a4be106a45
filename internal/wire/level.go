package wire

import (
	"fmt"
	"slices"

	"github.com/michord/michord"
)

// TopLevel is the highest protocol level that this binary speaks. A link's
// level is the highest that both of its ends speak.
const TopLevel = 2

// Protocol names TopLevel in the TLS handshake.
const Protocol = "michord/2"

// protocols has the name of each level, from the top down to level 1. Nodes
// with none in common fail the handshake.
var protocols = []string{Protocol, "michord/1"}

// levelOf returns the level of a protocol that a handshake has agreed on.
func levelOf(protocol string) int { return TopLevel - slices.Index(protocols, protocol) }

// requirement is the lowest level that a peer may have, and the reason that is
// given to one below it.
type requirement struct {
	level int
	why   string
}

// PeerLevel returns a peer's protocol level, as the handshake of the link to it
// showed, or false if there is no link. This node's own is TopLevel.
func (e *Endpoint) PeerLevel(id ID) (level int, linked bool) {
	if id == e.self {
		return TopLevel, true
	}
	e.mu.Lock()
	defer e.mu.Unlock()
	if c := e.current(id); c != nil {
		return c.link.Level(), true
	}
	return 0, false
}

// RequireLevel shuts out the peers below level. Their calls and transfers fail
// with michord.ErrUnauthorized and the text why, and their notices are dropped.
// Calls and transfers to them fail with ErrUnsent, and notices are not sent.
func (e *Endpoint) RequireLevel(level int, why string) {
	e.required.Store(&requirement{level, why})
}

// refuseLevel returns the answer to a request from a peer whose level is too
// low, or else nil. It is not marked as unsent, because a node of level 1 would
// then drop its kind, and try again for good without showing the reason.
func (e *Endpoint) refuseLevel(level int) *failure {
	if r := e.required.Load(); level < r.level {
		return new(failureOf(michord.ErrUnauthorized.Errorf("%s", r.why)))
	}
	return nil
}

// checkLevel returns an ErrUnsent if the peer's level is too low.
func (c *conn) checkLevel() error {
	required := c.endpoint.required.Load().level
	if c.link.Level() >= required {
		return nil
	}
	// The peer may have been upgraded since, in which case a ping ends this link.
	c.mu.Lock()
	c.unheard = true
	c.mu.Unlock()
	return unsentError{fmt.Errorf("the node speaks protocol level %d, and the ring requires level %d: upgrade it", c.link.Level(), required)}
}
