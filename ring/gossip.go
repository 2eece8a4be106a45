package ring

// News of a node is merged as in SWIM. Of two updates about one node, the one with the higher
// incarnation wins, and within an incarnation "lost" wins over "alive". Only the node itself
// raises its incarnation, so only it can refute a report that it is lost. "Gone" wins over
// everything. The outcome does not depend on the order in which updates arrive, so nodes that have
// seen the same updates agree.

// memberUpdate is an entry of a route table as it is sent and saved.
type memberUpdate struct {
	Node Node `cbor:"1,keyasint"`
	Lost bool `cbor:"2,keyasint,omitempty"`
	Gone bool `cbor:"3,keyasint,omitempty"`
}

// liveness is the part of an update that decides whether it wins over another.
type liveness struct {
	Incarnation uint64 `cbor:"1,keyasint,omitempty"`
	Lost        bool   `cbor:"2,keyasint,omitempty"`
	Gone        bool   `cbor:"3,keyasint,omitempty"`
}

func (l liveness) supersedes(other liveness) bool {
	switch {
	case l.Gone || other.Gone:
		return !other.Gone
	case l.Incarnation != other.Incarnation:
		return l.Incarnation > other.Incarnation
	}
	return l.Lost && !other.Lost
}

func (u memberUpdate) liveness() liveness { return liveness{u.Node.Incarnation, u.Lost, u.Gone} }

// livenessOf returns what this node believes about another. The caller holds r.mu.
func (r *Ring) livenessOf(id ID) liveness {
	if _, gone := r.routes.gone[id]; gone {
		return liveness{Gone: true}
	}
	if e := r.routes.byID[id]; e != nil {
		return e.update().liveness()
	}
	return liveness{}
}

// lockAndApply is applyUpdates for a caller that does not hold r.mu.
func (r *Ring) lockAndApply(updates []memberUpdate) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.applyUpdates(updates)
}

// applyUpdates merges second-hand updates into the route table. It adds an unknown node only if
// that node is alive and the table has room, so that gossip does not bring back what prune has
// removed. The caller holds r.mu.
func (r *Ring) applyUpdates(updates []memberUpdate) {
	for _, u := range updates {
		known := r.routes.byID[u.Node.Peer.ID] != nil
		if u.Gone || known || !u.Lost && r.complete() {
			r.applyUpdate(u)
		}
	}
}

// applyUpdate merges one update into the route table, and adds the node if it is unknown. The
// caller holds r.mu.
func (r *Ring) applyUpdate(u memberUpdate) {
	id := u.Node.Peer.ID
	if _, gone := r.routes.gone[id]; gone {
		return
	}
	switch e := r.routes.byID[id]; {
	case u.Gone:
		r.markGone(u.Node)
	case id == r.self:
		r.refute(u.liveness())
	case e == nil || u.liveness().supersedes(e.update().liveness()):
		if e != nil && e.lost != u.Lost {
			r.logChange(u)
		}
		r.routes.set(u.Node, u.Lost)
		r.notifyChanged()
	case u.Node.Incarnation == e.node.Incarnation && u.Node.Serial > e.node.Serial:
		e.node = u.Node // Only the metrics are newer.
	}
}

// logChange logs that a node is lost or is back. A loss is not a warning yet, because a restart
// looks the same at first. warnOfLost warns of one that lasts.
func (r *Ring) logChange(u memberUpdate) {
	if u.Lost {
		r.cfg.Log.Info("a node is not answering", "node", u.Node.Name, "addr", u.Node.Peer.Addr)
	} else {
		r.cfg.Log.Info("a node is back", "node", u.Node.Name, "addr", u.Node.Peer.Addr)
	}
}

// markLost marks a node lost, unless its incarnation has changed since the call that failed.
func (r *Ring) markLost(id ID, incarnation uint64) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if e := r.routes.byID[id]; e != nil && id != r.self && e.node.Incarnation == incarnation {
		r.applyUpdate(memberUpdate{Node: e.node, Lost: true})
	}
}

// refute takes what another node believes about this one. If that belief would win over what this
// node advertises, the node moves to a higher incarnation. It cannot refute being gone, and
// accepts that. The caller holds r.mu.
func (r *Ring) refute(believed liveness) {
	me := r.ownRoute().update()
	if believed.Gone {
		r.markGone(me.Node)
	} else if believed.supersedes(me.liveness()) && !r.stopping {
		me.Node.Incarnation = believed.Incarnation + 1
		r.routes.set(me.Node, false)
		r.notifyChanged()
	}
}
