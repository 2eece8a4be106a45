package gateway_test

import (
	"bufio"
	"context"
	"encoding/json"
	"fmt"
	"iter"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/gateway"
	"github.com/michord/michord/internal/api"
	"github.com/michord/michord/internal/localring/testring"
)

type watchLine struct {
	michord.Event
	api.Failure
}

// watch opens a watch, and returns a function that reads its next line other than a progress.
func (s testServer) watch(query string) (next func() watchLine) {
	s.Helper()
	resp, err := http.ReadResponse(bufio.NewReader(s.dial("GET /v1/watch?"+query+" HTTP/1.1\r\nHost: localhost\r\n\r\n")), nil)
	if err != nil || resp.StatusCode != 200 || resp.Header.Get("Content-Type") != "application/x-ndjson" {
		s.Fatalf("%s: got %+v, %v", query, resp, err)
	}
	lines := json.NewDecoder(resp.Body)
	read := func() (line watchLine) {
		if err := lines.Decode(&line); err != nil {
			s.Fatal(err)
		}
		return line
	}
	if first := read(); first.Type != michord.EventProgress || first.Cursor == "" {
		s.Fatalf("the first line is %+v", first)
	}
	return func() watchLine {
		for {
			if line := read(); line.Type != michord.EventProgress {
				return line
			}
		}
	}
}

func TestWatchesLeaveRoomForOtherRequestsAndEndAtAStop(t *testing.T) {
	n := testring.Start(t, 1)[0]
	server := testring.Serve(t, n, gateway.Config{MaxRequests: 1, MaxConnections: 12})
	s := testServer{t, server.URL()}
	for query, says := range map[string]string{"": "nothing to watch", "key=": "nothing to watch", "key=a&prefix=b": "not both", "key=a&since=x": "cursor"} {
		s.call("GET /v1/watch?"+query, "").wantError(400, michord.ErrInvalid, says)
	}
	serve(t, struct{ gateway.Node }{n}, gateway.Config{}).call("GET /v1/watch?key=a", "").wantError(501, michord.ErrInvalid, "no watches")
	s.call("HEAD /v1/watch?key=a", "").want(200)

	watches := []func() watchLine{s.watch("key=a%2Fb"), s.watch("prefix=a/"), s.watch("prefix=")}
	s.call("GET /v1/watch?key=a", "").wantError(503, michord.ErrUnavailable, "limit of 3 watches")
	s.call("GET /metrics", "").wantLines("michord_http_watches 3")
	put := decode[michord.Pointer](s.call("PUT /v1/objects/a/b", "").want(201))
	for _, next := range watches {
		if line := next(); line.Type != michord.EventPut || line.Key != "a/b" || line.Generation != put.Generation {
			t.Errorf("got %+v, want the put of generation %d", line, put.Generation)
		}
	}
	server.Shutdown(t.Context())
	for _, next := range watches {
		if line := next(); line.Error.Code != michord.ErrUnavailable || !strings.Contains(line.Error.Message, "stopping") {
			t.Errorf("the last line is %+v", line)
		}
	}
}

// floodingNode has watches that yield events as fast as they are taken, whatever their context says.
type floodingNode struct {
	gateway.Node
	ended chan struct{}
}

func (floodingNode) ID() string { return "0" }

func (n floodingNode) Watch(context.Context, string, michord.WatchOptions) iter.Seq2[michord.Event, error] {
	return func(yield func(michord.Event, error) bool) {
		defer close(n.ended)
		for e := (michord.Event{Type: michord.EventProgress, Cursor: fmt.Sprintf("%100000d", 1)}); yield(e, nil); {
		}
	}
}

func TestAWatcherThatDoesNotReadIsCutOff(t *testing.T) {
	for name, stall := range map[string]time.Duration{"by the stall guard": 200 * time.Millisecond, "by a stop": time.Hour} {
		n := floodingNode{ended: make(chan struct{})}
		server := testring.Serve(t, n, gateway.Config{StallTimeout: stall})
		testServer{t, server.URL()}.watch("key=a")
		ctx, cancel := context.WithTimeout(t.Context(), testTimeout)
		if stall == time.Hour {
			server.Shutdown(ctx)
		}
		select {
		case <-n.ended:
		case <-ctx.Done():
		}
		if ctx.Err() != nil {
			t.Errorf("the watch was not ended %s", name)
		}
		cancel()
	}
}
