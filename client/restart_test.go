package client

import (
	"bytes"
	"context"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"net/http/httptrace"
	"net/http/httputil"
	"net/url"
	"runtime"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/gateway"
	"github.com/michord/michord/internal/localring/testring"
	"github.com/michord/michord/internal/sim/noise"
	"github.com/michord/michord/node"
)

// deleteCounter is a node whose deletes succeed at once, and are counted.
type deleteCounter struct {
	*node.Node
	done *atomic.Int64
}

func (p deleteCounter) Delete(context.Context, string, michord.DeleteOptions) error {
	p.done.Add(1)
	return nil
}

// A delete has no body to wait with, so it is the write most easily left in doubt.
func TestWritesThatMeetAStoppingServerAreDoneOnce(t *testing.T) {
	var done, acknowledged atomic.Int64
	n := deleteCounter{testring.Start(t, 1)[0], &done}
	steady := testring.Serve(t, n, gateway.Config{}).URL()
	var writers sync.WaitGroup
	for range 25 {
		server := testring.Serve(t, n, gateway.Config{})
		stopping, stop := context.WithCancel(t.Context())
		for i := range 8 {
			c := clientOf(t, server.URL(), steady)
			writers.Go(func() {
				for stopping.Err() == nil {
					// Only Linux can close a listener without resetting a new connection.
					if i%2 == 0 && runtime.GOOS == "linux" {
						c.Close()
					}
					if err := c.Delete(t.Context(), "k", michord.DeleteOptions{}); err != nil {
						t.Error(err)
						return
					}
					acknowledged.Add(1)
				}
			})
		}
		for before := done.Load(); done.Load() < before+50 && !t.Failed(); {
			runtime.Gosched()
		}
		server.Shutdown(t.Context())
		stop()
	}
	writers.Wait()
	if done.Load() != acknowledged.Load() {
		t.Errorf("%d deletes were done, and %d acknowledged", done.Load(), acknowledged.Load())
	}
}

func TestAConnectionClosedJustBeforeItsUseCarriedNothing(t *testing.T) {
	first := httptest.NewServer(relay(t, realNode(t), nil))
	defer first.Close()
	c := clientOf(t, first.URL, realNode(t))
	put := func(ctx context.Context) error {
		_, err := c.Put(ctx, "k", strings.NewReader("v"), michord.PutOptions{Size: 1})
		return err
	}
	if err := put(t.Context()); err != nil {
		t.Fatal(err)
	}
	met := false
	err := put(httptrace.WithClientTrace(t.Context(), &httptrace.ClientTrace{GotConn: func(info httptrace.GotConnInfo) {
		if met = met || info.Reused; info.Reused {
			first.CloseClientConnections()
			for info.Conn.SetDeadline(time.Time{}) == nil { // until the transport has closed it too
				runtime.Gosched()
			}
		}
	}}))
	if err != nil || !met {
		t.Errorf("got %v; the connection was used again: %v", err, met)
	}
}

// relay passes requests on to a node, and its answers' bodies through wrap.
func relay(t *testing.T, node string, wrap func(io.Reader) io.Reader) http.HandlerFunc {
	to, err := url.Parse(node)
	if err != nil {
		t.Fatal(err)
	}
	proxy := httputil.NewSingleHostReverseProxy(to)
	proxy.Transport, proxy.FlushInterval, proxy.ErrorLog = &http.Transport{DisableKeepAlives: true}, -1, log.New(io.Discard, "", 0)
	proxy.ModifyResponse = func(resp *http.Response) error {
		if wrap != nil {
			resp.Body = struct {
				io.Reader
				io.Closer
			}{wrap(resp.Body), resp.Body}
		}
		return nil
	}
	return proxy.ServeHTTP
}

func TestADownloadThatIsCutOffGoesOn(t *testing.T) {
	sound, body := realNode(t), noise.Bytes(1<<20, 0)
	put := func(body []byte) michord.Published {
		p, err := clientOf(t, sound).Put(t.Context(), "k", bytes.NewReader(body), michord.PutOptions{})
		if err != nil {
			t.Fatal(err)
		}
		return p
	}
	ref := put(body).Ref
	cutAfter := func(n int64) *Client {
		return clientOf(t, server(t, relay(t, sound, func(r io.Reader) io.Reader { return io.LimitReader(r, n) })))
	}
	c := cutAfter(300_000)
	for opts, want := range map[michord.GetOptions][]byte{
		{}:                                  body,
		{Offset: 7, Length: 700_000}:        body[7:700_007],
		{Offset: -900_000, Length: 800_000}: body[len(body)-900_000:][:800_000],
	} {
		obj, err := c.Get(t.Context(), "k", opts)
		if err != nil {
			t.Fatal(err)
		}
		if got, err := io.ReadAll(obj.Body); err != nil || !bytes.Equal(got, want) {
			t.Errorf("%+v: read %d bytes, %v, want %d", opts, len(got), err, len(want))
		}
		obj.Body.Close()
	}

	opened := func(obj *michord.Object, err error) io.Reader {
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() { obj.Body.Close() })
		return obj.Body
	}
	_, err := io.ReadAll(opened(cutAfter(0).Get(t.Context(), "k", michord.GetOptions{})))
	wantError(t, err, michord.ErrUnavailable, "cut short after 0")

	byKey := opened(c.Get(t.Context(), "k", michord.GetOptions{Offset: 1}))
	byRef := opened(c.GetRef(t.Context(), ref, michord.GetOptions{}))
	put(noise.Bytes(1<<20, 1))
	_, err = io.ReadAll(byKey)
	wantError(t, err, michord.ErrUnavailable, "cut short after 300000")
	if got, err := io.ReadAll(byRef); err != nil || !bytes.Equal(got, body) {
		t.Errorf("by ref: read %d bytes, %v", len(got), err)
	}
}
