package main

import (
	"fmt"
	"math"
	"net/http"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"syscall"
	"testing"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/formats/table"
	"github.com/michord/michord/internal/sphere"
	"github.com/michord/michord/placelab"
)

const (
	wholeWorld = "-90,-180,90,180"

	shortDrive = `WigleWifi-1.4,appRelease=2.26
MAC,SSID,AuthMode,FirstSeen,Channel,RSSI,CurrentLatitude,CurrentLongitude,AltitudeMeters,AccuracyMeters,Type
02:00:00:00:00:01,Kitchen,[ESS],2024-05-01 12:00:00,1,-60,47.6600,-122.3100,20,5,WIFI
02:00:00:00:00:02,Garden,[ESS],2024-05-01 12:00:00,6,-70,47.6600,-122.3100,20,5,WIFI
02:00:00:00:00:02,Garden,[ESS],2024-05-01 12:00:09,6,-55,47.6604,-122.3100,20,5,WIFI
02:00:00:00:00:03,Shy_nomap,[ESS],2024-05-01 12:00:09,6,-55,47.6604,-122.3100,20,5,WIFI
02:00:00:00:00:04,Tunnel,[ESS],2024-05-01 12:00:30,6,-55,0,0,0,0,WIFI
`
	oneTower  = "radio,mcc,net,area,cell,unit,lon,lat,range,samples\nLTE,262,2,801,86355,,8.65,49.87,1000,7\n"
	shortScan = `{"wifiAccessPoints": [{"macAddress": "02:00:00:00:00:01", "signalStrength": -60}, {"macAddress": "02:00:00:00:00:02"}]}`
)

func TestBeaconsAreImportedFetchedAndLocated(t *testing.T) {
	t.Parallel()
	served := newShell(t).with("MICHORD_GEO_KEY=phones").start("serve", "--data", t.TempDir(), "--mapper")
	sh := served.client()
	if err := os.MkdirAll(filepath.Join(sh.dir, "drives", "cells"), 0o700); err != nil {
		t.Fatal(err)
	}
	for name, text := range map[string]string{
		"drives/short.csv": shortDrive, "drives/cells/towers.csv": oneTower, "drives/.hidden": "x", "drives/notes.txt": "It rained.\n", "scan.json": shortScan,
	} {
		sh.write(name, []byte(text))
	}
	sh.start("beacons", "locate", "scan.json").want(exitNotFound, "two known networks")

	first := sh.start("beacons", "import", "drives").want(0, "short.csv: skipped 1 row (line 6): opted out", "passed over drives/notes.txt")
	sh.wantMatch(first.stdout.String(), `^files +2: OpenCellID CSV, WiGLE CSV$`, `^rows +6$`, `^accepted +4$`, `^skipped +1: no fix$`, `^beacons +3$`)
	region := sh.ok("beacons", "fetch", "--box", "47,-123,48,-122")
	sh.wantMatch(region, `\Aid,lat,lon,spread,readings\n.*\n.*\n\z`, `^wifi:020000000001,47.6[56].*,1$`, `^wifi:020000000002,47.660.*,2$`)

	want := importedBeacons{Rows: 5, Accepted: 3, Skipped: map[table.Reason]int{"opted out": 1, "no fix": 1}, Beacons: 2}
	if got := asJSON[importedBeacons](sh.withStdin(shortDrive), "beacons", "import", "-"); !reflect.DeepEqual(got, want) {
		t.Errorf("the second import gave %+v, want %+v", got, want)
	}
	sh.wantOutput(region, "beacons", "fetch", "--box", "47,-123,48,-122")

	online := asJSON[locatedScan](sh, "beacons", "locate", "scan.json")
	if at := (michord.Location{Lat: online.Location.Lat, Lon: online.Location.Lng}); online.Beacons != 2 || sphere.Metres(at, michord.Location{Lat: 47.66, Lon: -122.31}) > 40 {
		t.Errorf("the fix is %+v", online)
	}
	if status, answer := sh.postGeo("/v1/geolocate?key=phones", shortScan); status != http.StatusOK || answer != online.Answer {
		t.Errorf("/v1/geolocate gave %d, %+v, and the command %+v", status, answer, online)
	}
	if status, _ := sh.postGeo("/v1/geolocate", shortScan); status != http.StatusUnauthorized {
		t.Errorf("without its key, /v1/geolocate gave %d", status)
	}
	sh.wantMatch(sh.withStdin(shortScan).ok("beacons", "locate", "-", "--method", "centroid"), `^position +47.660\d+,-122.310000$`, `^beacons +2 of the scan's 2$`)
	sh.wantOutput("Wrote 3 beacons to world.csv\n", "beacons", "fetch", "--box", wholeWorld, "-o", "world.csv")
	if got := asJSON[fetchedRegion](sh, "beacons", "fetch", "--box", wholeWorld, "-o", "world.geojson"); got != (fetchedRegion{3, "geojson", "world.geojson"}) {
		t.Errorf("the fetch gave %+v", got)
	}
	sh.wantOutput(sh.read("world.geojson"), "beacons", "fetch", "--box", wholeWorld, "--json")

	partly := sh.start("beacons", "import", "drives/notes.txt", "drives/cells").want(exitFailed, "cannot read drives/notes.txt")
	sh.wantMatch(partly.stdout.String(), `^accepted +1$`)
	sh.start("beacons", "fetch", "--box", "48,0,47,1", "-o", "world.csv").want(exitUsage, "not a box")
	sh.start("beacons", "fetch", "--box", "0,0,1,1").want(0, "no beacons")

	served.signal(syscall.SIGTERM).want(0)
	sh.start("beacons", "fetch", "--box", wholeWorld, "-o", "world.csv").want(exitFailed, "no michord node answers")
	sh.start("beacons", "import", "drives").want(exitFailed, "no michord node answers")
	for _, file := range []string{"world.csv", "world.geojson"} {
		if offline := asJSON[locatedScan](sh, "beacons", "locate", "scan.json", "--offline", file); offline != online {
			t.Errorf("from %s the fix is %+v, and online %+v", file, offline, online)
		}
	}
}

func TestBeaconsSayWhatIsWrongWithTheirArguments(t *testing.T) {
	t.Parallel()
	sh := newShell(t)
	sh.write("scan.json", []byte(shortScan))
	if err := os.Mkdir(filepath.Join(sh.dir, "diary"), 0o700); err != nil {
		t.Fatal(err)
	}
	sh.write("diary/monday.txt", []byte("It rained.\n"))
	sh.write("ocean.csv", []byte("id,lat,lon\n"))
	sh.write("empty.json", []byte("{}"))
	sh.write("notes.txt", []byte("It rained.\n"))
	for _, c := range []struct {
		line   string
		status int
		says   string
	}{
		{"import", exitUsage, "an argument is missing"},
		{"import notes.txt absent.csv", exitFailed, "cannot read absent.csv"},
		{"import notes.txt", exitFailed, "cannot read notes.txt"},
		{"import diary", exitFailed, "nothing was imported"},
		{"fetch", exitUsage, "--box"},
		{"fetch --box 1,2,3", exitUsage, "not a box"},
		{"fetch --box 1,2,3,4 --format kml", exitUsage, "csv or geojson"},
		{"locate scan.json --offline=", exitUsage, "--offline is empty"},
		{"locate scan.json --offline notes.txt", exitFailed, "cannot read notes.txt"},
		{"locate scan.json --offline ocean.csv", exitNotFound, "ocean.csv has 0 usable beacons"},
		{"locate scan.json --method guess", exitUsage, "not a positioning method"},
		{"locate notes.txt", exitFailed, "not valid JSON"},
		{"locate empty.json", exitNotFound, "names no beacon"},
	} {
		sh.start(strings.Fields("beacons "+c.line)...).want(c.status, c.says)
	}
}

func TestABeaconCensusIsExactAndThenBounded(t *testing.T) {
	const limit = 2000
	c := newBeaconCounter(limit)
	for _, beacons := range []int{limit, 20 * limit} {
		for n := range 2 * beacons {
			c.add(placelab.ID(fmt.Sprint("beacon ", n/2)))
		}
		got, exact := c.count()
		if exact != (beacons == limit) || exact && got != beacons || math.Abs(float64(got)/float64(beacons)-1) > 0.1 || len(c.seen) > limit {
			t.Errorf("%d beacons are counted as %d (exact: %v), with %d kept", beacons, got, exact, len(c.seen))
		}
	}
}
