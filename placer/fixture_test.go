package placer

import (
	"flag"
	"os"
	"testing"

	"github.com/michord/michord"
	"github.com/michord/michord/ring"
)

// TestMain makes the properties repeatable. -rapid.seed overrides it.
func TestMain(m *testing.M) {
	if err := flag.Set("rapid.seed", "1"); err != nil {
		panic(err)
	}
	os.Exit(m.Run())
}

// member is an idle node with room to spare.
func member(name, zone string) (m ring.Member) {
	m.Name, m.Peer.ID = name, ring.KeyID(name)
	m.Metrics.Profile.Zone, m.Metrics.Profile.Bandwidth, m.Metrics.Usage.Free = zone, 1000, 1<<20
	return m
}

func preferring(text michord.Preference) preference {
	p, err := parsePreference(text)
	if err != nil {
		panic(err)
	}
	return p
}
