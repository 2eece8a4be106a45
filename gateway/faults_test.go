package gateway_test

import (
	"bufio"
	"context"
	"errors"
	"io"
	"net/http"
	"strings"
	"testing"
	"testing/iotest"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/gateway"
	"github.com/michord/michord/internal/localring/testring"
)

// stubNode is the base of a node that does only what its test needs.
type stubNode struct{ gateway.Node }

func (stubNode) ID() string { return "00" }

// failingNode is a node whose stats, deletes and readiness end in err.
type failingNode struct {
	stubNode
	err error
}

func (f failingNode) Stat(context.Context, string, michord.StatOptions) (michord.Pointer, error) {
	return michord.Pointer{}, f.err
}
func (f failingNode) Delete(context.Context, string, michord.DeleteOptions) error { return f.err }
func (f failingNode) Ready(context.Context) error                                 { return f.err }

// fixedObjectNode is a node whose every key opens as the same object.
type fixedObjectNode struct {
	stubNode
	size   int64
	body   io.Reader
	closed chan struct{}
}

func newFixedObjectNode(size int64, body ...io.Reader) fixedObjectNode {
	return fixedObjectNode{size: size, body: io.MultiReader(body...), closed: make(chan struct{})}
}

func (s fixedObjectNode) Get(context.Context, string, michord.GetOptions) (*michord.Object, error) {
	return &michord.Object{Generation: 1, Size: s.size, Length: s.size, Body: objectBody{s.body, s.closed}}, nil
}

type objectBody struct {
	io.Reader
	closed chan struct{}
}

func (b objectBody) Close() error {
	close(b.closed)
	return nil
}

type zeros struct{}

func (zeros) Read(p []byte) (int, error) {
	clear(p)
	return len(p), nil
}

func TestEachKindHasItsStatus(t *testing.T) {
	for kind, status := range map[michord.Kind]int{
		michord.ErrInvalid: 400, michord.ErrNoMatch: 400, michord.ErrUnauthorized: 401, michord.ErrNotFound: 404,
		michord.ErrCondition: 412, michord.ErrTooLarge: 413, michord.ErrRange: 416, michord.ErrNoRoom: 507,
		michord.ErrUnavailable: 503, michord.ErrUncertain: 504,
	} {
		s := serve(t, failingNode{err: kind.Errorf("the reason")}, gateway.Config{})
		s.call("DELETE /v1/objects/k", "").wantError(status, kind, "the reason")
		s.call("GET /readyz", "").wantError(503, michord.ErrUnavailable, "the reason")
	}
}

func TestANodeThatCannotTellNeverAnswers404(t *testing.T) {
	for says, s := range map[string]testServer{
		"starting":  serve(t, nil, gateway.Config{}),
		"no leader": serve(t, failingNode{err: errors.New("no leader")}, gateway.Config{}),
	} {
		s.call("GET /v1/pointers/k", "").wantError(503, michord.ErrUnavailable, says)
		s.call("DELETE /v1/objects/k", "", "If-Match: *").wantError(503, michord.ErrUnavailable, says)
		s.call("GET /readyz", "").wantError(503, michord.ErrUnavailable, says)
		s.call("HEAD /v1/objects/k", "").want(503)
	}
	lostBody := newFixedObjectNode(10, iotest.ErrReader(michord.ErrNotFound.Errorf("the holder lost it")))
	serve(t, lostBody, gateway.Config{}).call("GET /v1/objects/k", "").want(503, "ETag: ").wantError(503, michord.ErrUnavailable, "holder")
}

func TestABodyThatFailsNeverLooksWhole(t *testing.T) {
	for _, size := range []int64{100, 1 << 20} {
		for _, sent := range []int64{size / 2, size} {
			n := newFixedObjectNode(size, io.LimitReader(zeros{}, sent), iotest.ErrReader(errors.New("bad hash")))
			r, err := serve(t, n, gateway.Config{}).try("GET /v1/objects/k", "")
			if err == nil && r.cut == nil && r.StatusCode != http.StatusServiceUnavailable {
				t.Errorf("a failure after %d of %d bytes gave %s and %d bytes", sent, size, r.Status, len(r.body))
			}
		}
	}
}

const putHead = "PUT /v1/objects/k HTTP/1.1\r\nHost: localhost\r\n"

func (s testServer) wantAnswer(conn io.Reader, status int, says string) {
	s.Helper()
	resp, err := http.ReadResponse(bufio.NewReader(conn), nil)
	if err != nil {
		s.Fatal(err)
	}
	defer resp.Body.Close()
	if body, err := io.ReadAll(resp.Body); resp.StatusCode != status || !strings.Contains(string(body), says) {
		s.Errorf("got %s, %s, %v, want %d and a mention of %q", resp.Status, body, err, status, says)
	}
}

func TestAnUploadCutShortChangesNothing(t *testing.T) {
	s := serveOneNode(t)
	kept := s.call("PUT /v1/objects/k", "kept").etag()
	for _, rest := range []string{
		"Content-Length: 10\r\n\r\n",
		"Content-Length: 10\r\n\r\n123456789",
		"Content-Length: 2000000\r\n\r\n" + strings.Repeat("x", 1500000),
		"Transfer-Encoding: chunked\r\n\r\n3\r\nabc\r\n",
		"Transfer-Encoding: chunked\r\n\r\n20000\r\n" + strings.Repeat("x", 0x20000) + "\r\n",
	} {
		conn := s.dial(putHead + rest)
		if err := conn.CloseWrite(); err != nil {
			t.Fatal(err)
		}
		s.wantAnswer(conn, 400, "cut short")
	}
	s.call("GET /v1/objects/k", "").want(200, "ETag: "+kept).wantBody("kept")
}

func TestARefusedPutIsNotAskedForItsBody(t *testing.T) {
	s := serveOneNode(t)
	conn := s.dial("PUT /v1/objects/k?prefer=fastest HTTP/1.1\r\nHost: localhost\r\nContent-Length: 9999999\r\nExpect: 100-continue\r\n\r\n")
	s.wantAnswer(conn, 400, "fastest")
}

func TestAStalledClientIsCutOff(t *testing.T) {
	brief := gateway.Config{StallTimeout: 300 * time.Millisecond}
	s := serve(t, testring.Start(t, 1)[0], brief)
	s.wantAnswer(s.dial(putHead+"Content-Length: 10\r\n\r\n123"), 503, "stalled")
	s.call("GET /v1/objects/k", "").want(404)
	for _, stalled := range []string{putHead, "GET /readyz HTTP/1.1\r\nHost: localhost\r\nContent-Length: 10\r\n\r\n"} {
		if _, err := io.ReadAll(s.dial(stalled)); err != nil {
			t.Errorf("after %q the connection was not closed: %v", stalled, err)
		}
	}

	n := newFixedObjectNode(1<<30, io.LimitReader(zeros{}, 1<<30))
	serve(t, n, brief).dial("GET /v1/objects/k HTTP/1.1\r\nHost: localhost\r\n\r\n")
	select {
	case <-n.closed:
	case <-time.After(testTimeout):
		t.Error("a download that nobody reads keeps its object open")
	}
}

// slowReader takes its time over each byte.
type slowReader struct{ pause time.Duration }

func (s slowReader) Read(p []byte) (int, error) {
	time.Sleep(s.pause)
	return copy(p, "x"), nil
}

// slowCommitNode is a node that waits between reading a body and committing it.
type slowCommitNode struct {
	gateway.Node
	pause time.Duration
}

func (d slowCommitNode) Put(ctx context.Context, key string, body io.Reader, opts michord.PutOptions) (michord.Published, error) {
	all, err := io.ReadAll(body)
	if err != nil {
		return michord.Published{}, err
	}
	time.Sleep(d.pause)
	return d.Node.Put(ctx, key, strings.NewReader(string(all)), opts)
}

func TestOnlyTheClientsOwnPausesCount(t *testing.T) {
	const stall = 2 * time.Second
	cfg := gateway.Config{StallTimeout: stall}
	t.Run("upload", func(t *testing.T) {
		t.Parallel()
		s := serve(t, slowCommitNode{testring.Start(t, 1)[0], stall * 5 / 4}, cfg)
		conn := s.dial(putHead + "Content-Length: 50\r\n\r\n")
		if _, err := io.CopyN(conn, slowReader{stall / 40}, 50); err != nil {
			t.Fatal(err)
		}
		s.wantAnswer(conn, 201, `"size":50`)
	})
	t.Run("download", func(t *testing.T) {
		t.Parallel()
		n := newFixedObjectNode(1<<20+1, io.LimitReader(zeros{}, 1<<20), io.LimitReader(slowReader{stall * 5 / 4}, 1))
		serve(t, n, cfg).call("GET /v1/objects/k", "").want(200).wantBody(strings.Repeat("\x00", 1<<20) + "x")
	})
}
