package gateway

import (
	"context"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/memstore"
)

// lean is a store with no ring.
type lean struct {
	michord.Store
	ringless
}

type ringless struct{ Node }

func TestAnOverloadedNodeShedsAndRecovers(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		release := make(chan struct{})
		h := &handler{door: newDoor(9), shed: &shed{limit: 2}, log: slog.New(slog.DiscardHandler)}
		h.node.Store(&attached{Node: lean{Store: memstore.Tap{Store: new(memstore.Store), Around: func(_ context.Context, call memstore.Call, do func() error) error {
			if call.Key == "stuck" {
				<-release
			}
			return do()
		}}}})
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
		if ask("GET /v1/objects/k", nil, http.StatusOK); h.shed.recent != 0 || h.shed.before != 0 {
			t.Errorf("it still counts %d and %d", h.shed.recent, h.shed.before)
		}
	})
}
