package gateway_test

import (
	"bytes"
	"compress/gzip"
	"context"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/gateway"
	"github.com/michord/michord/internal/api"
	"github.com/michord/michord/internal/formats/ichnaea"
	"github.com/michord/michord/internal/localring/testring"
	"github.com/michord/michord/internal/sim/tap"
	"github.com/michord/michord/internal/sphere"
	"github.com/michord/michord/internal/tasks"
	"github.com/michord/michord/michordtest"
	"github.com/michord/michord/placelab"
)

const (
	twoNetworks = `"wifiAccessPoints": [{"macAddress": "01:23:45:67:89:AB", "signalStrength": -60}, {"macAddress": "01-23-45-67-89-cd"}]`
	twoScanned  = `{` + twoNetworks + `}`
	twoReported = `{"items": [{"timestamp": 1714564800000, "position": {"latitude": 47.66, "longitude": -122.31, "accuracy": 8}, ` + twoNetworks + `}]}`
)

var whereReported = michord.Location{Lat: 47.66, Lon: -122.31}

// serveLab serves Place Lab on a store, or else on a node of its own.
func serveLab(t *testing.T, store michord.Store, cfg gateway.Config) testServer {
	n := testring.Start(t, 1)[0]
	if store == nil {
		store = n
	}
	lab := placelab.New(store, placelab.Config{})
	t.Cleanup(func() { lab.Close() })
	server := testring.Serve(t, nil, cfg)
	server.AttachPlaceLab(lab)
	server.Attach(n)
	return testServer{t, server.URL()}
}

func (r reply) wantGeoError(status int, domain, reason string) {
	r.server.Helper()
	got := decode[ichnaea.Failure](r.want(status, "Content-Type: application/json")).Error
	if got.Code != status || got.Message == "" || len(got.Errors) != 1 || got.Errors[0].Domain != domain || got.Errors[0].Reason != reason {
		r.server.Errorf("%s: got %.300s, want %s/%s", r.request, r.body, domain, reason)
	}
}

func (s testServer) wantLocated(scan string, at michord.Location, headers ...string) {
	s.Helper()
	found := func(r reply) bool { return r.StatusCode != http.StatusNotFound }
	got := decode[ichnaea.Answer](s.awaitAnswer("POST /v1/geolocate?key=geoclue&unknown=1", scan, found, headers...).want(http.StatusOK))
	if sphere.Metres(michord.Location{Lat: got.Location.Lat, Lon: got.Location.Lng}, at) > 1 || got.Accuracy <= 0 {
		s.Errorf("the answer is %+v, want %v", got, at)
	}
}

// awaitAnswer allows for a submission that was answered before it was applied.
func (s testServer) awaitAnswer(request, body string, done func(reply) bool, headers ...string) reply {
	s.Helper()
	ctx, cancel := context.WithTimeout(s.Context(), testTimeout)
	defer cancel()
	for {
		if r := s.call(request, body, headers...); done(r) {
			return r
		} else if !tasks.Sleep(ctx, 20*time.Millisecond) {
			s.Fatalf("%s still gives %s: %.1000s", request, r.Status, r.body)
		}
	}
}

func gzipText(t *testing.T, text string) string {
	var packed bytes.Buffer
	w := gzip.NewWriter(&packed)
	if _, err := w.Write([]byte(text)); errors.Join(err, w.Close()) != nil {
		t.Fatal("cannot compress")
	}
	return packed.String()
}

func TestGeolocateAnswersFromWhatWasSubmitted(t *testing.T) {
	s := serveLab(t, nil, gateway.Config{})
	s.call("POST /v1/geolocate", twoScanned).wantGeoError(http.StatusNotFound, "geolocation", "notFound")
	s.call("POST /v2/geosubmit", gzipText(t, twoReported), "Content-Encoding: gzip").want(http.StatusOK).wantBody("{}\n")
	s.wantLocated(twoScanned, whereReported, "Content-Type: application/x-www-form-urlencoded")
	s.wantLocated(gzipText(t, twoScanned), whereReported, "Content-Encoding: gzip")

	s.call("POST /v1/submit?key=geoclue", `{"items": [{"lat": 49.87, "lon": 8.65, "accuracy": 10, "radioType": "gsm",
		"cell": [{"radio": "gsm", "mcc": 262, "mnc": 2, "lac": 801, "cid": 86355}]}]}`).want(http.StatusNoContent).wantBody("")
	s.wantLocated(`{"cellTowers": [{"mobileCountryCode": 262, "mobileNetworkCode": 2, "locationAreaCode": 801, "cellId": 86355}]}`,
		michord.Location{Lat: 49.87, Lon: 8.65})

	for _, scan := range []string{"", "{}", `{"wifiAccessPoints": [{"macAddress": "0123456789ab"}]}`} {
		s.call("POST /v1/geolocate", scan).wantGeoError(http.StatusNotFound, "geolocation", "notFound")
	}
	for _, path := range []string{api.GeolocatePath, api.GeosubmitPath, api.OldSubmitPath} {
		s.call("POST "+path, `{"items": [{]`).wantGeoError(http.StatusBadRequest, "global", "parseError")
		s.call("GET "+path, "").want(http.StatusMethodNotAllowed, "Allow: POST").wantGeoError(http.StatusMethodNotAllowed, "global", "methodNotAllowed")
		s.call("POST "+path, twoReported, "Origin: https://example.org").wantGeoError(http.StatusForbidden, "global", "forbidden")
	}
	s.call("POST /v1/geolocate", gzipText(t, strings.Repeat(" ", ichnaea.MaxScanBytes)+twoScanned)).wantGeoError(http.StatusBadRequest, "global", "parseError")
}

func TestALongSubmissionIsStoredWhole(t *testing.T) {
	const items, networks = 1000, 12
	var list []string
	for i := range items {
		var heard []string
		for n := range networks {
			heard = append(heard, fmt.Sprintf(`{"macAddress": "0200000000%02x"}`, n))
		}
		list = append(list, fmt.Sprintf(`{"timestamp": %d, "position": {"latitude": 47.66, "longitude": -122.31}, "wifiAccessPoints": [%s]}`,
			1714564800000+1000*int64(i), strings.Join(heard, ",")))
	}
	s := serveLab(t, new(michordtest.MemStore), gateway.Config{})
	s.call("POST /v2/geosubmit", `{"items": [`+strings.Join(list, ",")+`]}`).want(http.StatusOK)
	s.awaitAnswer("GET /v1/beacons/region?box=47,-123,48,-122", "", func(r reply) bool {
		return strings.Count(r.body, fmt.Sprintf(`"readings":%d,`, items)) == networks
	})
}

func TestTheGeolocationKeyOpensNothingElse(t *testing.T) {
	s := serveLab(t, nil, gateway.Config{Token: "token", GeoKey: "phones"})
	for _, path := range []string{api.GeolocatePath, api.GeosubmitPath, api.OldSubmitPath} {
		for _, query := range []string{"", "?key=", "?key=geoclue"} {
			s.call("POST "+path+query, twoReported).wantGeoError(http.StatusUnauthorized, "usageLimits", "keyInvalid")
		}
	}
	s.call("POST /v2/geosubmit?key=phones", `{"items": []}`).want(http.StatusOK)
	s.call("POST /v1/submit?key=token", `{"items": []}`).want(http.StatusNoContent)
	s.call("POST /v1/geolocate", twoScanned, "Authorization: Bearer token").want(http.StatusNotFound)
	for _, request := range []string{"GET /v1/ring", "GET /v1/objects", "GET /v1/beacons/region", "POST /v1/beacons/readings", "POST /v1/beacons/locate", "POST /v1/geolocate/"} {
		s.call(request+"?key=phones", "", "Authorization: Bearer phones").wantError(http.StatusUnauthorized, michord.ErrUnauthorized, "token")
	}

	for _, cfg := range []gateway.Config{{Token: "token"}, {GeoKey: "phones"}} {
		serve(t, nil, cfg).call("POST /v1/geolocate?key=", twoScanned).wantGeoError(http.StatusUnauthorized, "usageLimits", "keyInvalid")
	}
	for _, cfg := range []gateway.Config{{Token: "same", GeoKey: "same"}, {GeoKey: "a+b"}} {
		cfg.Addr = "127.0.0.1:0"
		if _, err := gateway.Listen(cfg); !errors.Is(err, michord.ErrInvalid) {
			t.Errorf("%+v: %v", cfg, err)
		}
	}
}

func TestAnUnavailableStoreIsNeverNotFoundOrAcknowledged(t *testing.T) {
	var down atomic.Bool
	s := serveLab(t, tap.Tap{Store: new(michordtest.MemStore), Around: func(_ context.Context, _ tap.Call, do func() error) error {
		if down.Load() {
			return michord.ErrUnavailable.Errorf("no majority")
		}
		return do()
	}}, gateway.Config{})
	s.call("POST /v2/geosubmit", twoReported).want(http.StatusOK)
	down.Store(true)
	s.call("POST /v1/geolocate", twoScanned).wantGeoError(http.StatusServiceUnavailable, "global", "serviceUnavailable")
	s.call("POST /v2/geosubmit", twoReported).wantGeoError(http.StatusServiceUnavailable, "global", "serviceUnavailable")
	s.call("GET /v1/beacons/region?box=0,0,1,1", "").wantError(http.StatusServiceUnavailable, michord.ErrUnavailable, "no majority")
}
