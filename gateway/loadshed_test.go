package gateway

import (
	"context"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/sim/tap"
	"github.com/michord/michord/michordtest"
)

// storeOnlyNode is a store with no ring.
type storeOnlyNode struct {
	michord.Store
	unimplementedNode
}

type unimplementedNode struct{ Node }

// handlerWithoutSocket serves n without a socket, as if every request came on one connection.
func handlerWithoutSocket(maxRequests int, n Node) *handler {
	h := &handler{metrics: newHTTPMetrics(nil), conns: newConnLimiter(1), shedder: &loadShedder{limit: maxRequests}, log: slog.New(slog.DiscardHandler)}
	h.node.Store(&attachedNode{Node: n})
	h.conns.add(context.Background(), nil)
	return h
}

func TestAnOverloadedNodeShedsAndRecovers(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		release := make(chan struct{})
		h := handlerWithoutSocket(2, storeOnlyNode{Store: tap.Tap{Store: new(michordtest.MemStore), Around: func(_ context.Context, call tap.Call, do func() error) error {
			if call.Key == "stuck" {
				<-release
			}
			return do()
		}}})
		ask := func(request string, body io.Reader, want int) {
			method, path, _ := strings.Cut(request, " ")
			w, r := httptest.NewRecorder(), httptest.NewRequestWithContext(t.Context(), method, path, body)
			if body != nil {
				r.ContentLength = 1
			}
			if h.ServeHTTP(w, r); w.Code != want || (w.Header().Get("Retry-After") != "") != (want == http.StatusServiceUnavailable) {
				t.Errorf("%s gave %d, %v and %s; want %d", request, w.Code, w.Header(), w.Body, want)
			}
		}
		var running sync.WaitGroup
		twice := func(f func()) {
			running.Go(f)
			running.Go(f)
			synctest.Wait()
		}

		slow, feed := io.Pipe()
		twice(func() { ask("PUT /v1/objects/slow", slow, http.StatusBadRequest) })
		ask("PUT /v1/objects/k", strings.NewReader("v"), http.StatusCreated)

		twice(func() { ask("DELETE /v1/objects/stuck", nil, http.StatusNotFound) })
		for _, request := range []string{"GET /v1/objects/k", "DELETE /v1/objects/k", "GET /v1/pointers/k", "GET /v1/refs/r", "GET /v1/objects"} {
			ask(request, nil, http.StatusServiceUnavailable)
		}
		ask("PUT /v1/objects/new", strings.NewReader("v"), http.StatusServiceUnavailable)
		time.Sleep(time.Second)
		ask("GET /v1/objects/k", nil, http.StatusServiceUnavailable)
		time.Sleep(time.Second)
		ask("GET /v1/objects/new", nil, http.StatusNotFound)

		close(release)
		feed.CloseWithError(io.ErrUnexpectedEOF)
		running.Wait()
		if ask("GET /v1/objects/k", nil, http.StatusOK); h.shedder.thisSecond != 0 || h.shedder.lastSecond != 0 || h.shedder.total != 0 {
			t.Errorf("it still counts %d, %d and %d", h.shedder.thisSecond, h.shedder.lastSecond, h.shedder.total)
		}
	})
}

// Each request is offered to a node that serves one at a time, ten times too slowly.
func TestTheQueueOfASlowNodeStaysShort(t *testing.T) {
	const limit, service = 100, 50 * time.Millisecond
	for _, weight := range []int{1, listWeight} {
		synctest.Test(t, func(t *testing.T) {
			s, turn := &loadShedder{limit: limit}, make(chan struct{}, 1)
			var running sync.WaitGroup
			var waiting, served atomic.Int64
			longest := int64(0)
			for range time.Minute / (service / 10) {
				running.Go(func() {
					_, _ = withShedding(s, weight, func() (int64, error) {
						waiting.Add(1)
						defer waiting.Add(-1)
						turn <- struct{}{}
						time.Sleep(service)
						<-turn
						return served.Add(1), nil
					})
				})
				time.Sleep(service / 10)
				longest = max(longest, waiting.Load())
			}
			if most, least := int64(3*limit/weight), int64(time.Minute/service)*99/100; longest > most || served.Load() < least {
				t.Errorf("at weight %d, %d waited and %d were served; want at most %d and at least %d", weight, longest, served.Load(), most, least)
			}
			running.Wait()
		})
	}
}
