package ring

import (
	"context"
	"slices"

	"github.com/michord/michord/internal/wire"
)

// Route tables converge by anti-entropy. Every exchange carries a digest, and
// where two differ, the nodes trade the shards that do.
var (
	syncCall     = wire.Call[[shards]uint64, syncReply]{Name: "ring.sync"}
	rumourNotice = wire.Notice[[]rumour]{Name: "ring.rumours"}
)

// rumour is a route in transit. Of two about one node, the higher incarnation
// wins, and within an incarnation "lost" does. Only the node itself can
// outbid that. Nothing outbids "gone".
type rumour struct {
	Node Node `cbor:"1,keyasint"`
	Lost bool `cbor:"2,keyasint,omitempty"`
	Gone bool `cbor:"3,keyasint,omitempty"`
}

// standing is the part of a rumour that decides whether it wins.
type standing struct {
	Incarnation uint64 `cbor:"1,keyasint,omitempty"`
	Lost        bool   `cbor:"2,keyasint,omitempty"`
	Gone        bool   `cbor:"3,keyasint,omitempty"`
}

func (s standing) beats(t standing) bool {
	if s.Gone || t.Gone {
		return !t.Gone
	}
	return s.Incarnation > t.Incarnation || s.Incarnation == t.Incarnation && s.Lost && !t.Lost
}

func (u rumour) standing() standing { return standing{u.Node.Incarnation, u.Lost, u.Gone} }
func (e *route) rumour() rumour     { return rumour{Node: e.node, Lost: e.lost} }

type syncReply struct {
	Shards  []int    `cbor:"1,keyasint"`
	Rumours []rumour `cbor:"2,keyasint"`
}

func (r *Ring) serveRumours(from ID, rumours []rumour) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.checkNewcomer(from) == nil { // a joiner's rumours include itself
		r.learnAll(rumours)
	}
}

func (r *Ring) hear(rumours []rumour) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.learnAll(rumours)
}

// learnAll is called with r.mu held.
func (r *Ring) learnAll(rumours []rumour) {
	for _, u := range rumours {
		// A loss is not news to one who never knew the node. That is what lets
		// a pruned entry stay out.
		if u.Gone || r.routes.byID[u.Node.Peer.ID] != nil || !u.Lost && r.complete() {
			r.learn(u)
		}
	}
}

// learn merges one rumour into the table. r.mu is held.
func (r *Ring) learn(u rumour) {
	id := u.Node.Peer.ID
	_, gone := r.routes.gone[id]
	switch e := r.routes.byID[id]; {
	case gone:
	case u.Gone:
		r.bury(u.Node)
	case id == r.self.ID:
		r.deny(u.standing())
	case e == nil || u.standing().beats(e.rumour().standing()):
		if e != nil && e.lost != u.Lost {
			r.logChange(u)
		}
		r.routes.set(u.Node, u.Lost)
		r.announce()
	case u.Node.Incarnation == e.node.Incarnation && u.Node.Serial > e.node.Serial:
		e.node = u.Node
	}
}

// logChange does not warn, since a restart looks the same at first: see warnOfLost.
func (r *Ring) logChange(u rumour) {
	if u.Lost {
		r.cfg.Log.Info("a node is not answering", "node", u.Node.Name, "addr", u.Node.Peer.Addr)
	} else {
		r.cfg.Log.Info("a node is back", "node", u.Node.Name, "addr", u.Node.Peer.Addr)
	}
}

// deny outbids what another node believes of this one. r.mu is held.
func (r *Ring) deny(believed standing) {
	me := r.routes.byID[r.self.ID].rumour()
	if believed.Gone {
		r.bury(me.Node)
	} else if believed.beats(me.standing()) && !r.withdrawn {
		me.Node.Incarnation = believed.Incarnation + 1
		r.routes.set(me.Node, false)
		r.announce()
	}
}

func (r *Ring) announce() {
	r.epoch++
	for _, bell := range r.changed {
		bell.Fire()
	}
}

// standingOf is what this node believes of another. r.mu is held.
func (r *Ring) standingOf(id ID) standing {
	if _, gone := r.routes.gone[id]; gone {
		return standing{Gone: true}
	}
	if e := r.routes.byID[id]; e != nil {
		return e.rumour().standing()
	}
	return standing{}
}

// compareRoutes asks for a sync with a peer whose digest differs. r.mu is held.
func (r *Ring) compareRoutes(peer wire.Peer, digest uint64) {
	if r.complete() && digest != r.digest() {
		select {
		case r.syncWith <- peer:
		default:
		}
	}
}

func (r *Ring) syncRoutes(ctx context.Context) {
	for {
		select {
		case peer := <-r.syncWith:
			_ = r.sync(ctx, peer) // the next exchange asks again
		case <-ctx.Done():
			return
		}
	}
}

func (r *Ring) sync(ctx context.Context, peer wire.Peer) error {
	ctx, cancel := r.withPatience(ctx, peer.ID)
	defer cancel()
	r.mu.RLock()
	digests := r.routes.digests
	r.mu.RUnlock()
	reply, err := syncCall.Do(ctx, r.cfg.Endpoint, peer, digests)
	if err != nil {
		return err
	}
	r.hear(reply.Rumours)

	theirs := make(map[ID]standing, len(reply.Rumours))
	for _, u := range reply.Rumours {
		theirs[u.Node.Peer.ID] = u.standing()
	}
	news := slices.DeleteFunc(r.rumoursIn(reply.Shards), func(u rumour) bool {
		known, ok := theirs[u.Node.Peer.ID]
		return !ok && u.Lost || !u.standing().beats(known)
	})
	if len(news) > 0 {
		rumourNotice.Send(r.cfg.Endpoint, peer, news)
	}
	return nil
}

func (r *Ring) serveSync(_ context.Context, _ ID, digests [shards]uint64) (syncReply, error) {
	var reply syncReply
	r.mu.RLock()
	for shard, digest := range r.routes.digests {
		if digest != digests[shard] {
			reply.Shards = append(reply.Shards, shard)
		}
	}
	r.mu.RUnlock()
	reply.Rumours = r.rumoursIn(reply.Shards)
	return reply, nil
}

// rumoursIn leaves out placeholders, of which this node has nothing to tell.
func (r *Ring) rumoursIn(wanted []int) (rumours []rumour) {
	r.mu.RLock()
	defer r.mu.RUnlock()
	for _, e := range r.routes.sorted {
		if e.node.Incarnation != 0 && !e.gone && slices.Contains(wanted, shardOf(e.node.Peer.ID)) {
			rumours = append(rumours, e.rumour())
		}
	}
	for id, n := range r.routes.gone {
		if slices.Contains(wanted, shardOf(id)) {
			rumours = append(rumours, rumour{Node: n, Gone: true})
		}
	}
	return rumours
}
