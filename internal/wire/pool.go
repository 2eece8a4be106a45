package wire

import (
	"context"
	"slices"
)

// remote is what this node has with one peer. The endpoint's lock guards its links.
type remote struct {
	links []*conn // oldest first
	// current takes what is sent. It is the newest link, since the peer may have
	// restarted. Once that is down, it is nil until another is heard from.
	current *conn
	serving quota
}

// current is called with e.mu held.
func (e *Endpoint) current(id ID) *conn {
	if r := e.remotes[id]; r != nil {
		return r.current
	}
	return nil
}

func (e *Endpoint) accept(link Link) Receiver {
	e.mu.Lock()
	r := e.remotes[link.Peer()]
	if r == nil {
		r = &remote{serving: quota{maxHandlers: maxHandlersPerPeer, maxBytes: maxRequestedPerPeer}}
		e.remotes[link.Peer()] = r
	}
	var spare *conn
	if len(r.links) == maxLinksPerPeer {
		spare = slices.MaxFunc(r.links, func(a, b *conn) int { return a.idleness() - b.idleness() })
		r.remove(spare)
	}
	c := newConn(e, r, link)
	r.links = append(r.links, c)
	e.use(c)
	e.mu.Unlock()
	if spare != nil {
		spare.link.Close()
	}
	return c
}

func (r *remote) remove(c *conn) {
	r.links = slices.DeleteFunc(r.links, func(other *conn) bool { return other == c })
}

// use makes c the link to its peer. It is called with e.mu held.
func (e *Endpoint) use(c *conn) {
	c.remote.current = c
	// A peer that restarts often reaches us before our dial gets through.
	for peer, d := range e.dials {
		if peer.ID == c.link.Peer() {
			e.finishDial(peer, d, c, nil)
		}
	}
}

func (e *Endpoint) forget(c *conn) {
	e.mu.Lock()
	defer e.mu.Unlock()
	r, id := c.remote, c.link.Peer()
	if r.remove(c); len(r.links) == 0 && e.remotes[id] == r {
		delete(e.remotes, id)
	}
	if r.current != c {
		return
	}
	// Whatever ended this link may have ended the others, unnoticed.
	r.current = nil
	for _, other := range r.links {
		other.doubt()
	}
}

// reinstate uses a doubted link that has been heard from, if there is no better.
func (e *Endpoint) reinstate(c *conn) {
	e.mu.Lock()
	defer e.mu.Unlock()
	if r := c.remote; r.current == nil && slices.Contains(r.links, c) {
		e.use(c)
	}
}

// watch closes links that are dead, long unused, or past the pool's bound.
func (e *Endpoint) watch(context.Context) {
	type idle struct {
		conn  *conn
		ticks int
	}
	e.mu.Lock()
	conns := make([]idle, 0, len(e.remotes))
	for _, r := range e.remotes {
		for _, c := range r.links {
			conns = append(conns, idle{conn: c})
		}
	}
	e.mu.Unlock()
	for i := range conns {
		conns[i].ticks = conns[i].conn.watch()
	}
	surplus := len(conns) - maxLinks
	if surplus > 0 {
		slices.SortFunc(conns, func(a, b idle) int { return b.ticks - a.ticks })
	}
	for i, c := range conns {
		if c.ticks > int(idleTimeout/watchPeriod) || i < surplus && c.ticks > 0 {
			c.conn.link.Close()
		}
	}
}
