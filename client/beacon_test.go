package client_test

import (
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"slices"
	"testing"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/client"
	"github.com/michord/michord/internal/api"
	"github.com/michord/michord/placelab"
	"github.com/michord/michord/rangeindex"
)

func clientOfBeaconMock(t *testing.T, serve http.HandlerFunc) *client.Client {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set(api.VersionHeader, api.Version)
		serve(w, r)
	}))
	t.Cleanup(server.Close)
	c, err := client.New(client.Config{Nodes: []string{server.URL}})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { c.Close() })
	return c
}

func TestARegionWithoutItsEndIsAFailure(t *testing.T) {
	const beacon = `{"id":"wifi:0123456789ab","lat":1,"lon":2,"spread":3,"readings":4}` + "\n"
	for rest, want := range map[string]michord.Kind{
		`{"count":1}`: "",
		"":            michord.ErrUnavailable,
		`{"id":"wi`:   michord.ErrUnavailable,
		`{"error":{"code":"no_room","message":"full"}}`: michord.ErrNoRoom,
	} {
		c := clientOfBeaconMock(t, func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, beacon+rest) })
		var got []placelab.Beacon
		err := c.FetchBeacons(t.Context(), rangeindex.Box{}, func(b placelab.Beacon) error { got = append(got, b); return nil })
		if michord.KindOf(err) != want || len(got) != 1 || got[0].Readings != 4 {
			t.Errorf("ending in %q: %+v, %v", rest, got, err)
		}
	}
}

func TestReadingsArriveWholeInRequestsOfBoundedSize(t *testing.T) {
	arrived := make(chan []placelab.Reading, 2)
	c := clientOfBeaconMock(t, func(w http.ResponseWriter, r *http.Request) {
		var doc api.Readings
		undecoded := json.NewDecoder(r.Body).Decode(&doc)
		readings, err := doc.Parse()
		if err = errors.Join(undecoded, err); err != nil || r.ContentLength > api.MaxReadingsBytes {
			t.Errorf("a body of %d bytes: %v", r.ContentLength, err)
		}
		if arrived <- readings; len(readings) == 1 {
			w.WriteHeader(http.StatusServiceUnavailable)
			_, _ = io.WriteString(w, `{"error":{"code":"unavailable","message":"later"}}`)
		}
	})
	longest := placelab.Reading{
		Beacon: "cell:999-32767-16777215-68719476735", At: michord.Location{Lat: -100.0 / 3, Lon: -400.0 / 3},
		Surveyed: true, Accuracy: 100.0 / 3, Signal: -100, Time: time.UnixMilli(1714564800123),
	}
	sent := slices.Repeat([]placelab.Reading{longest}, api.MaxReadings+1)
	if err := c.ImportReadings(t.Context(), sent); !errors.Is(err, michord.ErrUncertain) || len(arrived) != 2 {
		t.Fatalf("with the second of %d requests refused: %v", len(arrived), err)
	}
	if got := slices.Concat(<-arrived, <-arrived); !slices.Equal(got, sent) {
		t.Errorf("%d readings arrived, the first as %+v", len(got), got[0])
	}
}
