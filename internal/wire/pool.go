package wire

import (
	"context"
	"slices"
	"sync"
)

// pool has an endpoint's links, and chooses the one to use for each peer. This file adds and
// removes links, and dial.go makes a link when a peer has none.
type pool struct {
	endpoint *Endpoint

	// mu guards both maps and what they point to. It may be held while a conn's mu is taken, but
	// not the other way round.
	mu sync.Mutex
	// peers has an entry for each peer to which there is a link.
	peers map[ID]*peerConns
	dials map[Peer]*pendingDial
}

// peerConns has the links to one peer. There may be several, such as when both nodes dial at
// once. pool.mu guards conns and current.
type peerConns struct {
	// conns has the oldest first.
	conns []*conn
	// current is the link on which requests are sent. It is the newest, since the peer may have
	// restarted since the others were made. If it goes down, current is nil until another link is
	// heard from or is made.
	current *conn
	// serving counts what the handlers hold for this peer. It needs no lock.
	serving quota
}

// current returns the link to use for a peer, or nil. The caller holds p.mu.
func (p *pool) current(id ID) *conn {
	if peer := p.peers[id]; peer != nil {
		return peer.current
	}
	return nil
}

// lookup is current for a caller that does not hold p.mu.
func (p *pool) lookup(id ID) *conn {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.current(id)
}

// accept adds a new link, whichever side dialled it, and makes it the current one. If the peer
// has too many links, it closes the one that has been idle longest.
func (p *pool) accept(link Link) Receiver {
	p.mu.Lock()
	peer := p.peers[link.Peer()]
	if peer == nil {
		peer = &peerConns{serving: quota{maxHandlers: maxHandlersPerPeer, maxBytes: maxRequestedPerPeer}}
		p.peers[link.Peer()] = peer
	}
	var evicted *conn
	if len(peer.conns) == maxLinksPerPeer {
		evicted = slices.MaxFunc(peer.conns, func(a, b *conn) int { return a.idleness() - b.idleness() })
		peer.remove(evicted)
	}
	c := newConn(p.endpoint, peer, link)
	peer.conns = append(peer.conns, c)
	p.setCurrent(c)
	p.mu.Unlock()
	if evicted != nil {
		evicted.link.Close()
	}
	return c
}

func (peer *peerConns) remove(c *conn) {
	peer.conns = slices.DeleteFunc(peer.conns, func(other *conn) bool { return other == c })
}

// setCurrent makes c the link to use for its peer, and completes any dial that waits for that
// peer. The caller holds p.mu.
func (p *pool) setCurrent(c *conn) {
	c.peer.current = c
	// A peer that has restarted often dials this node before a dial to it gets through.
	for target, d := range p.dials {
		if target.ID == c.link.Peer() {
			p.finishDial(target, d, c, nil)
		}
	}
}

// remove takes a link that has ended out of the pool. If it was the current one, the peer's
// other links must answer a ping before they are used.
func (p *pool) remove(c *conn) {
	p.mu.Lock()
	defer p.mu.Unlock()
	peer, id := c.peer, c.link.Peer()
	peer.remove(c)
	if len(peer.conns) == 0 && p.peers[id] == peer {
		delete(p.peers, id)
	}
	if peer.current != c {
		return
	}
	// Whatever ended this link may have ended the others too, without this node noticing yet.
	peer.current = nil
	for _, other := range peer.conns {
		other.markSuspect()
	}
}

// restore makes a suspect link that has now been heard from the current one, unless the peer
// has one already.
func (p *pool) restore(c *conn) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if peer := c.peer; peer.current == nil && slices.Contains(peer.conns, c) {
		p.setCurrent(c)
	}
}

// sweep runs once a tick. It closes the links that are dead or have been idle for too long. If
// there are more than maxLinks, it also closes those that have been idle longest.
func (p *pool) sweep(context.Context) {
	type idle struct {
		conn  *conn
		ticks int
	}
	p.mu.Lock()
	conns := make([]idle, 0, len(p.peers))
	for _, peer := range p.peers {
		for _, c := range peer.conns {
			conns = append(conns, idle{conn: c})
		}
	}
	p.mu.Unlock()
	for i := range conns {
		conns[i].ticks = conns[i].conn.tick()
	}
	surplus := len(conns) - maxLinks
	if surplus > 0 {
		slices.SortFunc(conns, func(a, b idle) int { return b.ticks - a.ticks })
	}
	for i, c := range conns {
		expired, evicted := c.ticks > int(idleTimeout/tickPeriod), i < surplus && c.ticks > 0
		if expired || evicted {
			c.conn.link.Close()
		}
	}
}
