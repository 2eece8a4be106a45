package client

import (
	"bytes"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/gateway"
	"github.com/michord/michord/internal/api"
	"github.com/michord/michord/internal/localring/testring"
	"github.com/michord/michord/internal/sim/noise"
)

func server(t *testing.T, handle http.HandlerFunc) string {
	s := httptest.NewServer(handle)
	t.Cleanup(s.Close)
	return s.URL
}

func realNode(t *testing.T) string {
	return testring.Serve(t, testring.Start(t, 1)[0], gateway.Config{}).URL()
}

// stoppedNode is an address where this test listened a moment ago.
func stoppedNode() string {
	s := httptest.NewServer(nil)
	s.Close()
	return s.URL
}

// crashingNode dies after reading so many bytes of a body.
func crashingNode(t *testing.T, after int64) string {
	return server(t, func(w http.ResponseWriter, r *http.Request) {
		_, _ = io.CopyN(io.Discard, r.Body, after)
		if conn, _, err := http.NewResponseController(w).Hijack(); err == nil {
			conn.Close()
		}
	})
}

func wantBody(t *testing.T, c *Client, want []byte) {
	t.Helper()
	obj, err := c.Get(t.Context(), "k", michord.GetOptions{})
	if err != nil {
		t.Fatal(err)
	}
	defer obj.Body.Close()
	if got, err := io.ReadAll(obj.Body); err != nil || !bytes.Equal(got, want) {
		t.Errorf("read %d bytes, %v, want the %d that were put", len(got), err, len(want))
	}
}

func TestNoDaemonIsUnavailable(t *testing.T) {
	first, second := stoppedNode(), stoppedNode()
	c := clientOf(t, first, second)
	_, err := c.Put(t.Context(), "k", strings.NewReader(""), michord.PutOptions{})
	wantError(t, err, michord.ErrUnavailable, "no michord node answers at "+first)
	wantError(t, c.Delete(t.Context(), "k", michord.DeleteOptions{}), michord.ErrUnavailable, "no michord node answers at "+second)
}

func TestAnotherServerSaysNothingAboutAKey(t *testing.T) {
	for _, status := range []int{http.StatusOK, http.StatusFound, http.StatusNotFound, http.StatusBadGateway} {
		c := clientOf(t, server(t, func(w http.ResponseWriter, _ *http.Request) {
			w.WriteHeader(status)
			fmt.Fprint(w, "{}")
		}))
		_, err := c.Stat(t.Context(), "k", michord.StatOptions{})
		wantError(t, err, michord.ErrUnavailable, "not a michord node")
		want := michord.ErrUnavailable
		if status == http.StatusOK || status == http.StatusBadGateway {
			want = michord.ErrUncertain
		}
		wantError(t, c.Delete(t.Context(), "k", michord.DeleteOptions{}), want, "not a michord node")
	}
}

func TestFailoverPassesNodesThatCertainlyDidNothing(t *testing.T) {
	var asked atomic.Int64
	foreign := server(t, func(w http.ResponseWriter, r *http.Request) {
		asked.Add(1)
		http.NotFound(w, r)
	})
	starting := testring.Serve(t, nil, gateway.Config{}).URL()
	c := clientOf(t, stoppedNode(), foreign, starting, crashingNode(t, 0), realNode(t))

	body := noise.Bytes(1<<20, 0)
	if _, err := c.Put(t.Context(), "k", struct{ io.Reader }{bytes.NewReader(body)}, michord.PutOptions{}); err != nil {
		t.Fatal(err)
	}
	wantBody(t, c, body)
	if asked.Load() != 1 {
		t.Errorf("a node that had failed was asked %d times", asked.Load())
	}
}

func TestAPutCutMidwayStartsOverOnlyIfItsBodyCan(t *testing.T) {
	// The body is more than the sockets can swallow unread.
	body, crashing, sound := noise.Bytes(32<<20, 0), crashingNode(t, 1000), realNode(t)

	_, err := clientOf(t, crashing, sound).Put(t.Context(), "k", struct{ io.Reader }{bytes.NewReader(body)}, michord.PutOptions{})
	wantError(t, err, michord.ErrUnavailable, crashing)

	partlyRead := bytes.NewReader(body)
	_, _ = partlyRead.ReadByte()
	c := clientOf(t, crashing, sound)
	if _, err := c.Put(t.Context(), "k", partlyRead, michord.PutOptions{IfAbsent: true}); err != nil {
		t.Fatal(err)
	}
	wantBody(t, c, body[1:])
}

func TestAWriteThatMayHaveArrivedIsNeverSentAgain(t *testing.T) {
	crashing, sound := crashingNode(t, 1<<20), realNode(t)
	if _, err := clientOf(t, sound).Put(t.Context(), "k", strings.NewReader("kept"), michord.PutOptions{}); err != nil {
		t.Fatal(err)
	}
	for _, size := range []int64{0, 3} {
		_, err := clientOf(t, crashing, sound).Put(t.Context(), "k", strings.NewReader("new"), michord.PutOptions{Size: size})
		wantError(t, err, michord.ErrUncertain, "may have")
	}
	wantError(t, clientOf(t, crashing, sound).Delete(t.Context(), "k", michord.DeleteOptions{}), michord.ErrUncertain, "may have")
	wantBody(t, clientOf(t, crashing, sound), []byte("kept"))
}

func TestASilentNodeIsGivenUp(t *testing.T) {
	arrived := make(chan struct{}, 2)
	c := clientOf(t, server(t, func(_ http.ResponseWriter, r *http.Request) {
		arrived <- struct{}{}
		<-r.Context().Done()
	}))
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	go func() {
		<-arrived
		cancel()
	}()
	err := c.Delete(ctx, "k", michord.DeleteOptions{})
	if wantError(t, err, michord.ErrUncertain, "gave up"); !errors.Is(err, context.Canceled) {
		t.Errorf("%v hides the end of its context", err)
	}

	c.timeout = 50 * time.Millisecond
	_, err = c.Status(t.Context())
	if wantError(t, err, michord.ErrUnavailable, "no answer in 50ms"); errors.Is(err, context.Canceled) {
		t.Errorf("%v blames a context that has not ended", err)
	}
}

func TestADamagedDownloadNeverYieldsItsLastByte(t *testing.T) {
	const body = "the whole body"
	answering := func(sent string) *Client {
		return clientOf(t, server(t, func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set(api.VersionHeader, api.Version)
			w.Header().Set(api.DigestHeader, fmt.Sprintf("%x", sha256.Sum256([]byte(body))))
			w.Header().Set("ETag", `"1"`)
			w.Header().Set("Content-Length", fmt.Sprint(len(body)))
			fmt.Fprint(w, sent)
		}))
	}
	wantBody(t, answering(body), []byte(body))
	for sent, says := range map[string]string{"the whole": "cut short", "the wrong body": "SHA-256"} {
		obj, err := answering(sent).Get(t.Context(), "k", michord.GetOptions{})
		if err != nil {
			t.Fatal(err)
		}
		_, err = io.ReadFull(obj.Body, make([]byte, len(body)))
		wantError(t, err, michord.ErrUnavailable, says)
		obj.Body.Close()
	}
	_, err := answering(body).Get(t.Context(), "k", michord.GetOptions{Offset: 4})
	wantError(t, err, michord.ErrUnavailable, "were asked for")
}

func TestARequestThatIsTooLongIsInvalid(t *testing.T) {
	_, err := clientOf(t, realNode(t)).List(t.Context(), michord.ListOptions{Prefix: strings.Repeat("x", api.MaxHeaderBytes+8<<10)})
	wantError(t, err, michord.ErrInvalid, "64 KiB")
}
