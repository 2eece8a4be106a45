package client

import (
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/gateway"
	"github.com/michord/michord/internal/api"
	"github.com/michord/michord/internal/localring/testring"
)

func TestAWatchResumesWhenItsNodeStops(t *testing.T) {
	n := testring.Start(t, 1)[0]
	first, second := testring.Serve(t, n, gateway.Config{}), testring.Serve(t, n, gateway.Config{})
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	stopped := false
	for e, err := range clientOf(t, first.URL(), second.URL()).Watch(ctx, "k", michord.WatchOptions{}) {
		if err != nil {
			t.Fatal(err)
		}
		if e.Type == michord.EventPut {
			break
		}
		if !stopped {
			stopped = true
			first.Shutdown(ctx)
			if _, err := n.Put(ctx, "k", strings.NewReader(""), michord.PutOptions{}); err != nil {
				t.Fatal(err)
			}
		}
	}
}

// scriptedNodes answers the client's requests in turn, over pipes, and then refuses connections.
// Each answer is followed by silence. It returns the requests that have been made.
func scriptedNodes(c *Client, answers ...string) (requests *[]string) {
	requests = new([]string)
	c.transport.Proxy = func(r *http.Request) (*url.URL, error) {
		*requests = append(*requests, r.URL.Host+" "+r.URL.Query().Get("since"))
		return nil, nil
	}
	c.transport.DialContext = func(context.Context, string, string) (net.Conn, error) {
		if len(answers) == 0 {
			return nil, net.ErrClosed
		}
		near, far := net.Pipe()
		answer := answers[0]
		answers = answers[1:]
		go func() {
			defer far.Close()
			// The client's closing of the pipe ends each of these.
			_, _ = far.Read(make([]byte, 4096))
			if answer != "" {
				_, _ = fmt.Fprintf(far, "HTTP/1.1 200 OK\r\n%s: 1\r\n\r\n%s\n", api.VersionHeader, answer)
			}
			_, _ = io.Copy(io.Discard, far)
		}()
		return near, nil
	}
	return requests
}

func TestAWatchLeavesASilentNodeAndGivesUpInTheEnd(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := clientOf(t, "127.0.0.1:1", "127.0.0.1:2", "127.0.0.1:3")
		requests := scriptedNodes(c, `{"type":"progress","cursor":"a"}`, "", `{"type":"put","key":"k","generation":1,"cursor":"b"}`)
		began := time.Now()
		var times []time.Duration
		for _, err := range c.Watch(t.Context(), "k", michord.WatchOptions{}) {
			if times = append(times, time.Since(began).Round(5*time.Second)); err != nil {
				wantError(t, err, michord.ErrUnavailable, "no node has resumed")
			}
		}
		if want := []time.Duration{0, 2 * watchSilentAfter, 2*watchSilentAfter + resumeFor}; !slices.Equal(times, want) {
			t.Errorf("the watch yielded at %v, want %v", times, want)
		}
		if want := []string{"127.0.0.1:1 ", "127.0.0.1:2 a", "127.0.0.1:3 a", "127.0.0.1:1 b"}; !slices.Equal((*requests)[:len(want)], want) {
			t.Errorf("the requests were %q, want them to start with %q", *requests, want)
		}
		for _, err := range c.Watch(t.Context(), "k", michord.WatchOptions{}) {
			wantError(t, err, michord.ErrUnavailable, "no michord node answers")
		}
	})
}
