package gateway_test

import (
	"net/http"
	"strings"
	"testing"

	"github.com/michord/michord"
	"github.com/michord/michord/gateway"
	"github.com/michord/michord/internal/api"
	"github.com/michord/michord/internal/sphere"
	"github.com/michord/michord/placelab"
)

func TestBeaconRoutes(t *testing.T) {
	s := serveLab(t, nil, gateway.Config{})
	const scan = `{"method": "centroid", "sightings": [{"beacon": "wifi:0123456789ab"}, {"beacon": "wifi:0123456789CD", "signal": -70, "age_ms": 900}]}`
	s.call("GET /v1/beacons/region?box=-90,-180,90,180", "").want(http.StatusOK).wantBody(`{"count":0}` + "\n")
	s.call("POST /v1/beacons/locate", scan).wantError(http.StatusNotFound, michord.ErrNotFound, "two known networks")

	s.call("POST /v1/beacons/readings", `{"readings": [
		{"beacon": "wifi:01:23:45:67:89:AB", "lat": 10, "lon": 179.9995, "surveyed": true},
		{"beacon": "wifi:0123456789cd", "lat": 10, "lon": -179.9995, "accuracy": 5, "signal": -60, "time_ms": 1714564800000}]}`).want(http.StatusNoContent)
	if fix := decode[placelab.Fix](s.call("POST /v1/beacons/locate", scan).want(http.StatusOK)); fix.Beacons != 2 || sphere.Metres(fix.Location, michord.Location{Lat: 10, Lon: 180}) > 1 {
		t.Errorf("the fix is %+v", fix)
	}
	for box, end := range map[string]string{"9,179,11,-179": `{"count":2}`, "9,179,11,180": `"readings":1,"moving":false}` + "\n" + `{"count":1}`} {
		if r := s.call("GET /v1/beacons/region?box="+box, "").want(http.StatusOK, "Content-Type: application/x-ndjson"); !strings.HasSuffix(r.body, end+"\n") {
			t.Errorf("the box %s gives %s", box, r.body)
		}
	}

	const reading = `{"beacon": "wifi:0123456789ab", "lat": 1, "lon": 1}`
	for _, c := range []struct{ request, body, says string }{
		{"GET /v1/beacons/region", "", "not a box"},
		{"GET /v1/beacons/region?box=2,0,1,1", "", "not a box"},
		{"GET /v1/beacons/region?box=NaN,0,1,1", "", "not a box"},
		{"POST /v1/beacons/readings", `{"readings": [{"beacon": "wifi:0123456789ab", "lat": 1}]}`, "no position"},
		{"POST /v1/beacons/readings", `{"readings": [{"beacon": "wifi:0123456789ab", "lat": 91, "lon": 1}]}`, "no place on Earth"},
		{"POST /v1/beacons/readings", `{"readings": [{"beacon": "wifi:0123456789ab", "lat": 1, "lng": 1}]}`, "lng"},
		{"POST /v1/beacons/readings", `{"readings": [` + strings.Repeat(reading+",", api.MaxReadings) + reading + `]}`, "at most"},
		{"POST /v1/beacons/locate", `{"sightings": [{"beacon": "kitchen"}]}`, "not a beacon"},
		{"POST /v1/beacons/locate", `{"method": "guess"}`, "not a positioning method"},
	} {
		s.call(c.request, c.body).wantError(http.StatusBadRequest, michord.ErrInvalid, c.says)
	}
}

func TestAServerWithoutPlaceLabSaysSo(t *testing.T) {
	serveOneNode(t).call("POST /v1/beacons/locate", "{}").wantError(http.StatusNotImplemented, michord.ErrInvalid, "does not serve Place Lab")
}
