package gateway_test

import (
	"encoding/json"
	"io"
	"net"
	"net/http"
	"strings"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/michord/michord"
	"github.com/michord/michord/gateway"
	"github.com/michord/michord/internal/api"
	"github.com/michord/michord/internal/localring/testring"
)

// testTimeout bounds every wait. No test expects to come near it.
const testTimeout = time.Minute

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// testServer is a gateway, called as curl would call it.
type testServer struct {
	*testing.T
	url string
}

func serve(t *testing.T, n gateway.Node, cfg gateway.Config) testServer {
	return testServer{t, testring.Serve(t, n, cfg).URL()}
}

func serveOneNode(t *testing.T) testServer {
	return serve(t, testring.Start(t, 1)[0], gateway.Config{})
}

type reply struct {
	*http.Response
	server  testServer
	request string
	body    string
	cut     error // of reading the body
}

// try sends a request such as "GET /path" with headers such as "Range: bytes=0-".
func (s testServer) try(request, body string, headers ...string) (reply, error) {
	s.Helper()
	method, target, _ := strings.Cut(request, " ")
	req, err := http.NewRequest(method, s.url+target, strings.NewReader(body))
	if err != nil {
		s.Fatal(err)
	}
	for _, header := range headers {
		name, value, _ := strings.Cut(header, ": ")
		if req.Header.Add(name, value); name == "Host" {
			req.Host = value
		}
	}
	resp, err := (&http.Transport{DisableKeepAlives: true, ResponseHeaderTimeout: testTimeout}).RoundTrip(req)
	if err != nil {
		return reply{}, err
	}
	defer resp.Body.Close()
	got, cut := io.ReadAll(resp.Body)
	return reply{resp, s, request + " " + strings.Join(headers, ", "), string(got), cut}, nil
}

func (s testServer) call(request, body string, headers ...string) reply {
	s.Helper()
	r, err := s.try(request, body, headers...)
	if err != nil || r.cut != nil {
		s.Fatalf("%s: %v, %v", request, err, r.cut)
	}
	return r
}

// dial sends the start of a request by hand.
func (s testServer) dial(text string) *net.TCPConn {
	s.Helper()
	conn, err := net.Dial("tcp", strings.TrimPrefix(s.url, "http://"))
	if err != nil {
		s.Fatal(err)
	}
	s.Cleanup(func() { conn.Close() })
	if err := conn.SetDeadline(time.Now().Add(testTimeout)); err != nil {
		s.Fatal(err)
	}
	s.send(conn, text)
	return conn.(*net.TCPConn)
}

func (s testServer) send(conn net.Conn, text string) {
	s.Helper()
	if _, err := io.WriteString(conn, text); err != nil {
		s.Fatal(err)
	}
}

// want checks the status, and headers such as "ETag: x". "ETag: " is an absent one.
func (r reply) want(status int, headers ...string) reply {
	r.server.Helper()
	if r.StatusCode != status {
		r.server.Errorf("%.150s: got %s, want %d: %.300s", r.request, r.Status, status, r.body)
	}
	for _, header := range headers {
		if name, value, _ := strings.Cut(header, ": "); r.Header.Get(name) != value {
			r.server.Errorf("%.150s: %s is %q, want %q", r.request, name, r.Header.Get(name), value)
		}
	}
	return r
}

func (r reply) wantBody(body string) {
	r.server.Helper()
	if r.body != body {
		r.server.Errorf("%.150s: the body is %.100q, want %.100q", r.request, r.body, body)
	}
}

func (r reply) wantError(status int, kind michord.Kind, says string) {
	r.server.Helper()
	r.want(status, "Content-Type: application/json")
	var failure api.Failure
	if err := json.Unmarshal([]byte(r.body), &failure); err != nil || failure.Error.Code != kind || !strings.Contains(failure.Error.Message, says) {
		r.server.Errorf("%.150s: got %.300s, want the code %q and a mention of %q", r.request, r.body, kind, says)
	}
}

func (r reply) etag() string { return r.Header.Get("ETag") }

func decode[T any](r reply) (doc T) {
	r.server.Helper()
	if err := json.Unmarshal([]byte(r.body), &doc); err != nil {
		r.server.Fatalf("%s: %v in %.300s", r.request, err, r.body)
	}
	return doc
}
