package wire

import (
	"time"
)

// The pool checks each link once a tick. If this node is waiting for the peer and hears nothing,
// it pings the peer, and later closes the link. Silence is counted in ticks and not by the clock,
// so that a pause of this process does not make its peers look dead.
const (
	tickPeriod     = time.Second
	pingAfterTicks = 2
	deadAfterTicks = 6
)

// addBusy adds n to the count of activities that keep the link in use.
func (c *conn) addBusy(n int) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.busy += n
	c.idleTicks = 0
}

// markSuspect pings the peer. If it answers, Frame offers the link to the pool again.
func (c *conn) markSuspect() {
	c.mu.Lock()
	c.suspect, c.awaitingAnswer = true, true
	c.mu.Unlock()
	c.ping()
}

func (c *conn) ping() {
	_ = c.link.Send(frame{kind: framePing}.encode()) // If this fails, the silence closes the link.
}

// inUse reports whether anything depends on the link right now. The caller holds c.mu.
func (c *conn) inUse() bool { return c.busy > 0 || len(c.replies) > 0 }

// idleness returns the ticks for which the link has been idle, or -1 if it is in use.
func (c *conn) idleness() int {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.inUse() {
		return -1
	}
	return c.idleTicks
}

// tick pings or closes the link if it has been silent for too long. It returns the number of
// ticks for which the link has been idle.
func (c *conn) tick() (idleTicks int) {
	c.mu.Lock()
	inUse := c.inUse()
	if inUse || c.awaitingAnswer {
		c.silentTicks++
	}
	if !inUse {
		idleTicks = c.idleTicks
		c.idleTicks++
	}
	silent := c.silentTicks
	c.mu.Unlock()

	switch {
	// The first test spares a healthy link the call of RTT.
	case silent >= deadAfterTicks && silent >= deadAfterTicks+int(2*c.link.RTT()/tickPeriod):
		c.link.Close()
	case silent >= pingAfterTicks:
		c.ping()
	}
	return idleTicks
}
