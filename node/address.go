package node

import (
	"context"
	"iter"
	"net"
	"net/netip"
	"slices"
	"time"
)

const (
	addressCheckEvery = 2 * time.Second
	// addressChecks is how many checks in a row must find the same new address, so
	// that an interface that is down for a moment changes nothing.
	addressChecks = 3
	// routeSamples is how many members' routes a check looks up at most.
	routeSamples = 8
)

// followAddress keeps the node's advertised address up to date as the machine's addresses
// change. It does so only if that address is a guess, because none was given and the socket
// listens on all interfaces.
func (n *Node) followAddress(socket net.PacketConn) {
	if socket == nil || n.cfg.Advertise != "" {
		return
	}
	local, err := netip.ParseAddrPort(socket.LocalAddr().String())
	if err != nil || !local.Addr().IsUnspecified() {
		return
	}
	advertised, err := netip.ParseAddrPort(n.Addr())
	if err != nil {
		return
	}
	tracker := newAddressTracker(advertised.Addr(), interfaceAddresses, n.sourcesToMembers)
	n.tasks.Every(addressCheckEvery, nil, func(ctx context.Context) {
		if ip, changed := tracker.check(); changed {
			addr := netip.AddrPortFrom(ip, local.Port()).String()
			n.log.Info("this node's address has changed", "from", n.Addr(), "to", addr)
			n.ring.SetAddr(ctx, addr)
		}
	})
}

// sourcesToMembers yields the addresses from which this machine would send to
// the next few members. Those known by a host name are skipped, to spare the resolver.
func (n *Node) sourcesToMembers(yield func(netip.Addr) bool) {
	var members []netip.AddrPort
	self := n.endpoint.Self()
	for m := range n.ring.Clockwise(self) {
		if to, err := netip.ParseAddrPort(m.Peer.Addr); err == nil && m.Peer.ID != self {
			if members = append(members, to); len(members) == routeSamples {
				break
			}
		}
	}
	for _, to := range members {
		if source, routed := sourceAddress(to); routed && !yield(source) {
			return
		}
	}
}

// addressTracker decides which of the machine's addresses to advertise.
type addressTracker struct {
	// assigned yields the addresses of the running interfaces, and sources those
	// that the routes to other members use. Each is asked afresh at every check.
	assigned, sources iter.Seq[netip.Addr]

	original, current netip.Addr
	// known has the addresses that the machine had when current was chosen.
	known []netip.Addr
	// candidate has been the best address for the last streak checks.
	candidate netip.Addr
	streak    int
}

func newAddressTracker(current netip.Addr, assigned, sources iter.Seq[netip.Addr]) *addressTracker {
	t := &addressTracker{assigned: assigned, sources: sources, original: current, current: current}
	if !current.IsLoopback() {
		t.known = slices.Collect(assigned)
	}
	return t
}

// check returns the address to advertise, and whether it is a new one.
func (t *addressTracker) check() (ip netip.Addr, changed bool) {
	if best := t.best(); best != t.candidate {
		t.candidate, t.streak = best, 0
	}
	if t.candidate == t.current {
		return t.current, false
	}
	if t.streak++; t.streak < addressChecks {
		return t.current, false
	}
	t.current, t.known = t.candidate, slices.Collect(t.assigned)
	return t.current, true
}

// best returns the address that is best to advertise at this moment. That is never loopback,
// unless the node started with it and has found no other.
func (t *addressTracker) best() netip.Addr {
	// The ring has reached the node at its original address, which may not be true
	// of any other. So it keeps that one while it can, and goes back to it.
	if t.isAssigned(t.original) {
		return t.original
	}
	var routed []netip.Addr
	for source := range t.sources {
		if source.IsGlobalUnicast() {
			if source == t.current {
				return source
			}
			routed = append(routed, source)
		}
	}
	if len(routed) > 0 {
		return routed[0]
	}
	if t.isAssigned(t.current) {
		return t.current
	}
	// With no route to go by, only an address that has appeared since can be the
	// replacement. One that was there all along is, for instance, a container bridge.
	appeared := slices.DeleteFunc(slices.Collect(t.assigned), func(ip netip.Addr) bool {
		return slices.Contains(t.known, ip) || !t.current.IsLoopback() && ip.Is4() != t.current.Is4()
	})
	if ip := bestAddress(appeared); !ip.IsLoopback() {
		return ip
	}
	return t.current
}

// isAssigned reports whether a running interface has an address. It is false for loopback,
// which a node should give up as soon as it has another.
func (t *addressTracker) isAssigned(ip netip.Addr) bool {
	for assigned := range t.assigned {
		if assigned == ip.WithZone("") {
			return !ip.IsLoopback()
		}
	}
	return false
}
