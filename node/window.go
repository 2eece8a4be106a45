package node

import (
	"context"
	"maps"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/wire"
	"github.com/michord/michord/ring"
)

var linksCall = wire.Call[struct{}, []ring.Link]{Name: "node.links"}

func (n *Node) serveLinks(context.Context, ring.ID, struct{}) ([]ring.Link, error) {
	return n.ring.Links(), nil
}

// Window asks the node of that name for its successors and fingers. The empty name
// means this node.
func (n *Node) Window(ctx context.Context, name string) (michord.Window, error) {
	if err := n.checkRunning(); err != nil {
		return michord.Window{}, err
	}
	owner, err := n.memberNamed(ctx, name)
	if err != nil {
		return michord.Window{}, err
	}
	ctx, cancel := context.WithTimeout(ctx, reportTimeout)
	defer cancel()
	links, err := linksCall.Do(ctx, n.endpoint, owner.Peer, struct{}{})
	if err != nil {
		return michord.Window{}, michord.ErrUnavailable.Errorf("ask %s for its fingers: %w", owner.Name, err)
	}
	w := michord.Window{Node: owner.Name, Fingers: make([]michord.Finger, len(links))}
	for i, link := range links {
		w.Fingers[i] = fingerOf(link)
	}
	return w, nil
}

// memberNamed returns the node of that name, or this node for the empty name. It prefers one
// that answers, since a new node may take a lost one's name.
func (n *Node) memberNamed(ctx context.Context, name string) (ring.Member, error) {
	if name == "" || name == n.name {
		return n.ring.Self(), nil
	}
	var found ring.Member
	consider := func(m ring.Member) bool {
		if m.Name == name && !m.Gone && (found.Name == "" || found.Lost) {
			found = m
		}
		return true
	}
	n.ring.Clockwise(ring.ID{})(consider)
	if found.Name == "" && !n.ring.Complete() {
		known, _ := n.poll(ctx)
		maps.Values(known)(consider)
	}
	if found.Name == "" {
		return found, michord.ErrNotFound.Errorf("no node is named %.70q: michord status lists them", name)
	}
	return found, nil
}

func fingerOf(link ring.Link) michord.Finger {
	r := link.Node.Metrics
	f := michord.Finger{
		Name: link.Node.Name, ID: link.Node.Peer.ID.String(), Alive: !link.Lost, Zone: r.Profile.Zone,
		Successor: link.Successor, Powers: append([]int{}, link.Powers...), Metrics: map[string]float64{},
		ReaderRTTMillis: 1000 * r.ReaderRTT.Seconds(), Load: r.Load(), Uptime: r.Uptime, Objects: r.Usage.Objects, Free: r.Usage.Free,
	}
	maps.Copy(f.Metrics, r.Custom)
	if link.RTT != nil {
		f.RTTMillis = new(1000 * link.RTT.Seconds())
	}
	return f
}

// Route looks up a key's successor by fingers, and returns the nodes that the lookup passed.
func (n *Node) Route(ctx context.Context, key string) (michord.Route, error) {
	if err := michord.CheckKey(key); err != nil {
		return michord.Route{}, err
	}
	if err := n.checkRunning(); err != nil {
		return michord.Route{}, err
	}
	keyID := ring.KeyID(key)
	found, err := n.ring.Lookup(ctx, keyID)
	if err != nil {
		return michord.Route{}, err
	}
	path := append(found.Trail, found.Successors[0])
	if found.Successors[0].ID == n.endpoint.Self() { // this node is the successor, and need not go round the ring
		path = path[:1]
	}
	route := michord.Route{Key: key, ID: keyID.String(), Direct: n.ring.Complete()}
	for _, peer := range path {
		route.Path = append(route.Path, n.ring.Name(peer.ID))
	}
	return route, nil
}
