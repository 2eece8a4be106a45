package console_test

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/michord/michord"
	"github.com/michord/michord/gateway"
	"github.com/michord/michord/internal/localring/testring"
	"github.com/michord/michord/node"
	"github.com/michord/michord/placelab"
	"github.com/michord/michord/rangeindex"
)

const (
	token = "the-right-token"
	// markup is valid as a name, a tag, a key or an id. It is 64 bytes long.
	markup = `<marquee>"'&amp;</marquee><script>alert(1)</script>WWWWWWWWWWWWW`
	// The index "grid" has an item at each whole degree from 0,0 up to this.
	gridSide = 10
)

// fixture is a browser and a ring of four nodes, the last of them named markup.
type fixture struct {
	browser context.Context
	nodes   []*node.Node
	url     *url.URL // of the first node
}

func TestConsole(t *testing.T) {
	s := &fixture{browser: startBrowser(t)}
	s.startRing(t)
	s.fillRing(t)

	t.Run("ring and fingers", s.testRing)
	t.Run("polling", s.testPolling)
	t.Run("crowded ring", s.testCrowdedRing)
	t.Run("follow a key", s.testFollow)
	t.Run("late answer", s.testLateAnswer)
	t.Run("upload", s.testUpload)
	t.Run("plot", s.testPlot)
	t.Run("other indexes", s.testOtherIndexes)
	t.Run("keyboard", s.testKeyboard)
	t.Run("touch", s.testTouch)
	t.Run("every view", s.testEveryView)
	t.Run("token and a new ring", s.testNewRing)
	t.Run("lost node", s.testLostNode) // last, since it stops one
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func (s *fixture) startRing(t *testing.T) {
	s.nodes = testring.StartEach(t, node.Config{}, node.Config{}, node.Config{},
		node.Config{Name: markup, Zone: markup, Tags: map[string]string{"note": markup}, Metrics: map[string]float64{"price": 7}})
	var err error
	s.url, err = url.Parse(testring.Serve(t, s.nodes[0], gateway.Config{}).URL())
	check(t, err)
}

func (s *fixture) put(t *testing.T, key, body string, opts michord.PutOptions) michord.Published {
	t.Helper()
	published, err := s.nodes[0].Put(t.Context(), key, strings.NewReader(body), opts)
	check(t, err)
	return published
}

func (s *fixture) index(t *testing.T, name string, spec rangeindex.Spec, items ...rangeindex.Item) {
	t.Helper()
	index, err := rangeindex.Create(t.Context(), s.nodes[0], name, spec, rangeindex.Options{})
	check(t, err)
	check(t, index.Add(t.Context(), items...))
}

func gridID(lat, lon int) string { return fmt.Sprintf("%d/%d", lat, lon) }

func (s *fixture) fillRing(t *testing.T) {
	s.put(t, markup, "body", michord.PutOptions{Where: "note=" + markup, Copies: 1, ContentType: "text/html"})

	var grid []rangeindex.Item
	for i := range gridSide * gridSide {
		lat, lon := i/gridSide, i%gridSide
		grid = append(grid, rangeindex.Item{ID: gridID(lat, lon), Key: rangeindex.GeoKey(float64(lat), float64(lon))})
	}
	s.index(t, "grid", rangeindex.Spec{Key: rangeindex.Geo, Block: 32}, grid...)
	value := json.RawMessage(js("[%s, 9007199254740993]", markup))
	s.index(t, "<marquee>", rangeindex.Spec{Key: rangeindex.Geo}, rangeindex.Item{ID: markup, Key: rangeindex.GeoKey(1, 1), Value: value})

	lab := placelab.New(s.nodes[0], placelab.Config{})
	defer lab.Close()
	submission, err := lab.Submit(t.Context(), []placelab.Reading{
		{Beacon: "wifi:0123456789ab", At: michord.Location{Lat: 47.66, Lon: -122.31}, Surveyed: true},
		{Beacon: "wifi:0123456789cd", At: michord.Location{Lat: 47.67, Lon: -122.32}, Surveyed: true},
	})
	check(t, err)
	check(t, submission.Wait(t.Context()))
}

// proxy is a proxy that serves the first node under a prefix.
type proxy struct {
	// intercept, if set, sees each request first, and reports whether it has answered it.
	intercept atomic.Pointer[func(http.ResponseWriter, *http.Request) bool]
}

func (f *proxy) on(path string, handle func(http.ResponseWriter, *http.Request) bool) {
	f.intercept.Store(new(func(w http.ResponseWriter, r *http.Request) bool { return r.URL.Path == path && handle(w, r) }))
}

// tabWithProxy returns a tab that reaches the ring through a proxy of its own.
func (s *fixture) tabWithProxy(t *testing.T) (tab, *proxy) {
	f, proxy := new(proxy), httputil.NewSingleHostReverseProxy(s.url)
	proxy.ErrorHandler = func(w http.ResponseWriter, _ *http.Request, _ error) { w.WriteHeader(http.StatusBadGateway) }
	server := httptest.NewServer(http.StripPrefix("/prefix", http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if intercept := f.intercept.Load(); intercept == nil || !(*intercept)(w, r) {
			proxy.ServeHTTP(w, r)
		}
	})))
	t.Cleanup(server.Close)
	return newTab(t, s.browser, server.URL+"/prefix/"), f
}

func (s *fixture) tab(t *testing.T) tab { return newTab(t, s.browser, s.url.String()+"/") }
