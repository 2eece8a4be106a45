package main

import (
	"encoding/json"
	"fmt"
	"testing"

	"github.com/michord/michord"
)

func TestANodeFollowsItsAddress(t *testing.T) {
	t.Parallel()
	l := newLAN(t)
	for i, host := range []string{"still", "moving", "fixed"} {
		l.addHost(host, fmt.Sprint("192.0.2.", i+1))
	}
	const serve = "MICHORD_SECRET='a secret of this test ring' michord serve --data data "
	start := func(host, flags string) {
		l.on(host, serve+"--name "+host+flags+` >log 2>&1 &
			until grep -q ' is up' log; do kill -0 $! || { cat log; exit 1; }; sleep 0.05; done`)
	}
	// addresses is empty unless the host finds the ring healthy.
	addresses := func(host string) string {
		var s michord.Status
		if err := json.Unmarshal([]byte(l.on(host, "michord status --json 2>/dev/null || true")), &s); err != nil || !s.Healthy {
			return ""
		}
		return statusOf(s, "moving").Addr + " " + statusOf(s, "fixed").Addr
	}
	start("still", "")
	start("moving", " --join 192.0.2.1:7400")
	start("fixed", " --join 192.0.2.1:7400 --advertise 192.0.2.3:7400")
	l.eventually("a healthy ring", func() bool { return addresses("still") == "192.0.2.2:7400 192.0.2.3:7400" })
	l.on("moving", "echo before | michord put key -")

	// As behind NAT, the fixed node stays reachable at an address that no interface has.
	l.on("fixed", "ip address del 192.0.2.3/24 dev eth0; ip address add 192.0.2.13/24 dev eth0; ip route add local 192.0.2.3 dev lo")
	l.on("moving", "ip address del 192.0.2.2/24 dev eth0; ip address add 192.0.2.12/24 dev eth0")
	for _, host := range []string{"still", "moving", "fixed"} {
		l.eventually(host+" to know the new address", func() bool { return addresses(host) == "192.0.2.12:7400 192.0.2.3:7400" })
	}

	// A newcomer has no link yet, so it can only dial what is advertised.
	l.addHost("late", "192.0.2.4")
	start("late", " --join 192.0.2.12:7400")
	if got := l.on("late", "michord status --wait 1m >/dev/null; michord get key"); got != "before\n" {
		t.Errorf("the key reads %q", got)
	}
}
