package main

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/michord/michord/client"
	"github.com/michord/michord/internal/api"
	"github.com/michord/michord/internal/bodyio/whole"
	"github.com/michord/michord/internal/formats/region"
	"github.com/michord/michord/internal/redir"
	"github.com/michord/michord/internal/tasks"
	"github.com/michord/michord/placelab"
)

// gridDrive is a WiGLE file that hears each network of a grid once on each of some
// passes. Every pass moves every estimate.
func gridDrive(networks, passes int) []byte {
	text := []byte("MAC,SSID,FirstSeen,RSSI,CurrentLatitude,CurrentLongitude\n")
	for pass := range passes {
		for n := range networks {
			text = fmt.Appendf(text, "02%010x,,2024-05-01 12:%02d:00,-60,%.5f,%.5f\n", n, pass, 47.6+float64(n/100)/1e3+float64(pass)/1e4, -122.3+float64(n%100)/1e3)
		}
	}
	return text
}

func TestKillingAMapperInMidImportLosesNoReading(t *testing.T) {
	if !large {
		t.Skip("this needs MICHORD_TEST_LARGE=1")
	}
	const networks, passes, phoned = 5000, 4, 500
	members := startRing(t, 5, "--mapper")
	sh := members[0].client()
	for _, m := range members {
		sh.eventually("a registration", func() bool { return strings.Contains(m.stderr.String(), "registered as a mapper") })
	}
	sh.write("drive.csv", gridDrive(networks, passes))
	// The victim is also the node that the import calls.
	victim := members[1]
	importing := sh.start("beacons", "import", "drive.csv", "--node", victim.client().node+","+sh.node)
	sh.eventually("the import to be under way", func() bool { return sh.ok("ls", "_placelab/beacons/", "--limit", "1") != "" })
	// Stopping it first keeps it from finishing, however fast the machine is.
	victim.signal(syscall.SIGSTOP)
	var orphans string
	sh.eventually("a listing", func() bool {
		ls := sh.start("ls", "_placelab/inbox/"+redir.Hash(victim.name).String())
		<-ls.ended
		orphans = ls.stdout.String()
		return ls.cmd.ProcessState.Success()
	})
	if t.Logf("the mapper has %d batches in its inbox", strings.Count(orphans, "\n")); orphans == "" {
		t.Fatal("it was not stopped in mid-import")
	}

	// No client sends these again: once they are acknowledged, only the ring has them.
	var heard []string
	for n := range phoned {
		heard = append(heard, fmt.Sprintf(`{"macAddress": "06%010x"}`, n))
	}
	report := `{"items": [{"position": {"latitude": 49.87, "longitude": 8.65}, "wifiAccessPoints": [` + strings.Join(heard, ",") + `]}]}`
	sh.eventually("an acknowledgement", func() bool {
		status, _ := sh.postGeo(api.GeosubmitPath, report)
		return status == http.StatusOK
	})
	victim.kill()
	importing.want(0)
	sh.eventually("empty inboxes", func() bool { return sh.ok("ls", "_placelab/inbox/") == "" })

	want := map[placelab.ID][]placelab.Reading{}
	sh.write("report.json", []byte(report))
	for _, scan := range scansIn(t, filepath.Join(sh.dir, "drive.csv"), filepath.Join(sh.dir, "report.json")) {
		for _, r := range scan.Readings {
			want[r.Beacon] = append(want[r.Beacon], r)
		}
	}
	sh.wantBeacons(want)
}

// wantBeacons checks that the records, and then the index, are just what the readings teach.
func (sh shell) wantBeacons(readings map[placelab.ID][]placelab.Reading) {
	c, err := client.New(client.Config{Nodes: []string{sh.node}})
	if err != nil {
		sh.Fatal(err)
	}
	defer c.Close()
	// Of a record, only its stored estimate is read.
	type estimate struct {
		At       [2]float64 `cbor:"2,keyasint"`
		Spread   float64    `cbor:"3,keyasint"`
		Readings int        `cbor:"4,keyasint"`
	}
	err = cmp.Or(tasks.Map(slices.Collect(maps.Keys(readings)), 32, func(id placelab.ID) error {
		key, want := "_placelab/beacons/"+string(id), placelab.Learn(id, readings[id])
		body, _, err := whole.Get(sh.Context(), c, key, 1<<20)
		if err != nil {
			return err
		}
		if got, err := whole.Decode[estimate](key, body, 1); err != nil || got != (estimate{[2]float64{want.Lat, want.Lon}, want.Spread, want.Readings}) {
			return errors.Join(fmt.Errorf("the record is %+v, want %+v", got, want), err)
		}
		return nil
	})...)
	if err != nil {
		sh.Error(err)
	}

	unseen := maps.Clone(readings)
	_, err = region.Read(strings.NewReader(sh.ok("beacons", "fetch", "--box", wholeWorld)), func(b placelab.Beacon) error {
		if want := placelab.Learn(b.ID, unseen[b.ID]); b != want {
			return fmt.Errorf("the index has %+v, want %+v once", b, want)
		}
		delete(unseen, b.ID)
		return nil
	})
	if err != nil || len(unseen) > 0 {
		sh.Errorf("the index lacks %d of %d beacons (%v)", len(unseen), len(readings), err)
	}
}
