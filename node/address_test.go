package node

import (
	"net/netip"
	"strings"
	"testing"
)

func TestAddressTracker(t *testing.T) {
	const eth, wifi, moved, bridge, loopback = "192.0.2.1", "198.51.100.1", "192.0.2.2", "172.17.0.1", "127.0.0.1"
	// A phase is what the machine has for some checks in a row. The address is to
	// stay until the last of them, and then be want.
	type phase struct {
		assigned, sources string
		checks            int
		want              string
	}
	const long = 10 * addressChecks
	for name, phases := range map[string][]phase{
		"it follows a new address": {
			{eth, eth, long, eth}, {moved, moved, addressChecks, moved}, {moved, moved, long, moved},
		},
		"it waits out an interface that is down, with a bridge that is up": {
			{eth + " " + bridge, eth, 1, eth}, {bridge, "", long, eth}, {eth + " " + bridge, eth, long, eth},
		},
		"it does not flap while another interface takes the route for moments": {
			{eth + " " + wifi, eth, 1, eth},
			{wifi, wifi, addressChecks - 1, eth}, {eth + " " + wifi, eth, 1, eth}, {wifi, wifi, addressChecks - 1, eth},
		},
		"it goes back to the address that it started with": {
			{eth + " " + wifi, eth, 1, eth}, {wifi, wifi, addressChecks, wifi}, {eth + " " + wifi, wifi, addressChecks, eth},
		},
		"it ignores a route that changes while its address stays": {
			{eth, eth, 1, eth}, {eth + " " + wifi, wifi, long, eth},
		},
		"it keeps a new address that any member's route uses": {
			{eth, eth, 1, eth}, {moved, moved, addressChecks, moved}, {wifi + " " + moved, wifi + " " + moved, long, moved},
		},
		"with no route, it takes the address that has appeared": {
			{bridge + " " + eth, "", 1, eth}, {bridge + " " + eth + " " + moved, "", long, eth},
			{bridge + " " + moved, "", addressChecks, moved}, {bridge, "", long, moved},
		},
		"it does not fall to loopback, a link-local address or the other family": {
			{eth, eth, 1, eth}, {"169.254.0.9 2001:db8::1", loopback + " 169.254.0.9", long, eth},
		},
		"it leaves loopback once the network is up": {
			{"", "", long, loopback}, {eth, loopback, addressChecks, eth}, {"", "", long, eth},
		},
	} {
		t.Run(name, func(t *testing.T) {
			now := phases[0]
			yieldAll := func(list string, yield func(netip.Addr) bool) {
				for text := range strings.FieldsSeq(list) {
					if !yield(netip.MustParseAddr(text)) {
						return
					}
				}
			}
			before := now.want
			tracker := newAddressTracker(netip.MustParseAddr(before),
				func(yield func(netip.Addr) bool) { yieldAll(loopback+" "+now.assigned, yield) },
				func(yield func(netip.Addr) bool) { yieldAll(now.sources, yield) })
			for i := range phases {
				now = phases[i]
				for check := 1; check <= now.checks; check++ {
					want := before
					if check == now.checks {
						want = now.want
					}
					if got, changed := tracker.check(); got.String() != want || changed != (want != before) {
						t.Fatalf("check %d of phase %d gave %v (changed: %v), want %s", check, i, got, changed, want)
					}
				}
				before = now.want
			}
		})
	}
}
