package main

import (
	"bytes"
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"strings"
	"testing"

	"github.com/montanaflynn/stats"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/api"
	"github.com/michord/michord/internal/formats/ichnaea"
	"github.com/michord/michord/internal/formats/table"
	"github.com/michord/michord/internal/formats/wardrive"
	"github.com/michord/michord/internal/sphere"
	"github.com/michord/michord/placelab"
)

// publicBeacons returns the public files that match a pattern.
func publicBeacons(t *testing.T, pattern string) []string {
	folder := os.Getenv("MICHORD_TESTDATA")
	if folder == "" || !large {
		t.Skip("this needs MICHORD_TEST_LARGE=1, and MICHORD_TESTDATA to name the folder of public data")
	}
	folder, err := filepath.Abs(folder)
	paths, _ := filepath.Glob(filepath.Join(folder, "beacons", pattern))
	if err != nil || paths == nil {
		t.Fatalf("%s has no beacons/%s (%v)", folder, pattern, err)
	}
	return paths
}

func TestPublicBeaconFilesAreImportedWithNoFlags(t *testing.T) {
	none := map[table.Reason]int{}
	for name, want := range map[string]importedBeacons{
		"placelab-seattle.log":    {6621, 6621, none, 393},
		"wigle-campus":            {2805, 2805, none, 709 + 6},
		"darmstadt-positions.csv": {34699, 34691, map[table.Reason]int{ichnaea.OptedOut: 8}, 32112},
		"opencellid-313.csv":      {3517, 3517, none, 3517},
	} {
		t.Run(name, func(t *testing.T) {
			path := publicBeacons(t, name)[0]
			sh := oneNode(t)
			if got := asJSON[importedBeacons](sh, "beacons", "import", path); !reflect.DeepEqual(got, want) {
				t.Errorf("got %+v, want %+v", got, want)
			}
			if records := strings.Count(sh.ok("ls", "_placelab/beacons/"), "\n"); records != want.Beacons {
				t.Errorf("the ring has %d records, want %d", records, want.Beacons)
			}
		})
	}
}

func scansIn(t *testing.T, paths ...string) (scans []wardrive.Scan) {
	for _, path := range paths {
		text, err := os.ReadFile(path)
		if err == nil {
			_, err = wardrive.ReadScans(bytes.NewReader(text), func(s wardrive.Scan) error { scans = append(scans, s); return nil })
		}
		if err != nil {
			t.Fatal(err)
		}
	}
	return scans
}

// fixErrors is how far some fixes were from the truth, in metres.
type fixErrors []float64

func (e fixErrors) percentile(percent float64) float64 {
	metres, err := stats.PercentileNearestRank(stats.Float64Data(e), percent)
	if err != nil {
		panic(err) // No scan was located, and a NaN would pass every comparison unnoticed.
	}
	return metres
}

func (e fixErrors) String() string {
	return fmt.Sprintf("%d located, median %.1f m, 90th percentile %.1f m", len(e), e.percentile(50), e.percentile(90))
}

func meanLocation(places []michord.Location) (mean michord.Location) {
	for _, p := range places {
		mean.Lat, mean.Lon = mean.Lat+p.Lat/float64(len(places)), mean.Lon+p.Lon/float64(len(places))
	}
	return mean
}

// centroidErrors is the baseline, with none of package placelab in it: an access
// point is at the mean of its fixes, and a scan at the mean of two or more of those.
func centroidErrors(train, test []wardrive.Scan) (errs fixErrors) {
	fixes := map[placelab.ID][]michord.Location{}
	for _, scan := range train {
		for _, r := range scan.Readings {
			fixes[r.Beacon] = append(fixes[r.Beacon], r.At)
		}
	}
	for _, scan := range test {
		var known []michord.Location
		for _, r := range scan.Readings {
			if r.Beacon.Radio() == placelab.WiFi && fixes[r.Beacon] != nil {
				known = append(known, meanLocation(fixes[r.Beacon]))
			}
		}
		if len(known) >= 2 {
			errs = append(errs, sphere.Metres(meanLocation(known), scan.At))
		}
	}
	return errs
}

// geolocateErrors sends the access points of each scan, and checks the stated radius.
func (sh shell) geolocateErrors(test []wardrive.Scan) (errs fixErrors) {
	within := 0
	for _, scan := range test {
		var heard []string
		for _, r := range scan.Readings {
			if address, ok := strings.CutPrefix(string(r.Beacon), "wifi:"); ok {
				heard = append(heard, fmt.Sprintf(`{"macAddress": %q, "signalStrength": %d}`, address, r.Signal))
			}
		}
		status, answer := sh.postGeo(api.GeolocatePath, `{"wifiAccessPoints": [`+strings.Join(heard, ",")+`]}`)
		if status == http.StatusNotFound {
			continue
		} else if status != http.StatusOK {
			sh.Fatalf("a scan was answered with %d", status)
		}
		off := sphere.Metres(michord.Location{Lat: answer.Location.Lat, Lon: answer.Location.Lng}, scan.At)
		if errs = append(errs, off); off <= answer.Accuracy {
			within++
		}
	}
	share := float64(within) / float64(len(errs))
	if sh.Logf("/v1/geolocate: %v, %s within the radius", errs, formatPercent(share)); share < 0.90 || share > 0.99 {
		sh.Error("the radius should hold 90% to 99%")
	}
	return errs
}

func (sh shell) postGeo(path, body string) (status int, answer ichnaea.Answer) {
	sh.Helper()
	resp, err := (&http.Client{Timeout: waitTimeout}).Post(sh.node+path, "application/json", strings.NewReader(body))
	if err != nil {
		sh.Fatal(err)
	}
	defer resp.Body.Close()
	if err := json.NewDecoder(resp.Body).Decode(&answer); err != nil {
		sh.Fatal(err)
	}
	return resp.StatusCode, answer
}

func TestGeolocateBeatsTheCentroidInSeattle(t *testing.T) {
	path := publicBeacons(t, "placelab-seattle.log")[0]
	log, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	scans := scansIn(t, path)
	half := len(scans) / 2
	sh := oneNode(t)
	sh.write("first-half.log", log[:regexp.MustCompile(`(?m)^TYPE=GPS`).FindAllIndex(log, -1)[half][0]])
	sh.ok("beacons", "import", "first-half.log")

	got, plain := sh.geolocateErrors(scans[half:]), centroidErrors(scans[:half], scans[half:])
	t.Logf("the centroid: %v", plain)
	if len(got) < 600 || got.percentile(50) > 0.95*plain.percentile(50) || got.percentile(90) > 0.95*plain.percentile(90) {
		t.Error("want 600 located, and both figures 5% under the centroid's")
	}
}

func TestGeolocateIsNoWorseThanTheCentroidAcrossPhones(t *testing.T) {
	for learnt, tested := range map[string]string{"phone-a": "phone-b", "phone-b": "phone-a"} {
		t.Run(learnt, func(t *testing.T) {
			train, test := publicBeacons(t, "wigle-campus/"+learnt+"-*"), scansIn(t, publicBeacons(t, "wigle-campus/"+tested+"-*")...)
			sh := oneNode(t)
			sh.ok(append([]string{"beacons", "import"}, train...)...)
			got, plain := sh.geolocateErrors(test), centroidErrors(scansIn(t, train...), test)
			t.Logf("the centroid: %v", plain)
			if got.percentile(50) > plain.percentile(50) || got.percentile(90) > plain.percentile(90) {
				t.Error("want neither figure over the centroid's")
			}
		})
	}
}
