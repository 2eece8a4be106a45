package gateway_test

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/gateway"
	"github.com/michord/michord/internal/api"
	"github.com/michord/michord/internal/localring/testring"
	"github.com/michord/michord/internal/sim/noise"
)

const (
	askReady   = "GET /readyz HTTP/1.1\r\nHost: localhost\r\n\r\n"
	forgetHead = "POST /v1/forget HTTP/1.1\r\nHost: localhost\r\n"
)

// neverStalls makes sure that what a test sees is not the work of the timeout.
const neverStalls = time.Hour

func TestAConnectionPastTheLimitIsToldSo(t *testing.T) {
	s := serve(t, failingNode{}, gateway.Config{MaxConnections: 2, StallTimeout: neverStalls})
	first, second := s.dial(askReady), s.dial(askReady)
	s.wantAnswer(first, 200, "ready")
	s.wantAnswer(second, 200, "ready")

	s.call("GET /readyz", "").want(503, "Retry-After: 1").wantError(503, michord.ErrUnavailable, "limit of 2 connections")
	upload := s.dial(putHead + "Content-Length: 10\r\n\r\n")
	s.wantAnswer(upload, 503, "limit of 2 connections")
	s.send(first, askReady)
	s.wantAnswer(first, 200, "ready")

	second.Close()
	for deadline := time.Now().Add(testTimeout); s.call("GET /readyz", "").StatusCode != http.StatusOK; time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("a connection that was closed keeps its place")
		}
	}
}

func TestASilentConnectionPastTheLimitIsClosed(t *testing.T) {
	t.Parallel()
	s := serve(t, failingNode{}, gateway.Config{MaxConnections: 1, StallTimeout: neverStalls})
	s.wantAnswer(s.dial(askReady), 200, "ready")
	if _, err := io.ReadAll(s.dial("")); err != nil {
		t.Error(err)
	}
}

func TestHeadersAreBounded(t *testing.T) {
	s := serve(t, failingNode{}, gateway.Config{StallTimeout: neverStalls})
	s.call("GET /readyz", "", "Padding: "+strings.Repeat("x", api.MaxHeaderBytes-1024)).want(200)
	// Neither request ever ends. net/http allows 4 KiB more than it is told to.
	endless := strings.Repeat("x", api.MaxHeaderBytes+4<<10)
	s.wantAnswer(s.dial(putHead+"Padding: "+endless), 431, "Too Large")
	s.wantAnswer(s.dial("GET /"+endless), 431, "Too Large")
}

func TestAJSONBodyIsBounded(t *testing.T) {
	const limit = 128 << 10
	n := testring.Start(t, 1)[0]
	s := serve(t, n, gateway.Config{StallTimeout: neverStalls})
	s.call("POST /v1/forget", fmt.Sprintf("%-*s", limit, `{"nodes": ["nobody"]}`)).wantError(404, michord.ErrNotFound, "nobody")
	// Neither body ever ends.
	s.wantAnswer(s.dial(fmt.Sprintf("%sContent-Length: %d\r\n\r\n", forgetHead, limit+1)), 413, "128 KiB")
	s.wantAnswer(s.dial(fmt.Sprintf("%sTransfer-Encoding: chunked\r\n\r\n%x\r\n%s", forgetHead, 2*limit, strings.Repeat(" ", limit+1))), 413, "128 KiB")
	s.call("POST /v1/forget", `{"nodes": `+strings.Repeat("[", limit/2)).wantError(400, michord.ErrInvalid, "depth")

	cut := s.dial(forgetHead + "Content-Length: 100\r\n\r\n" + `{"nodes": ["n1"]}`)
	if err := cut.CloseWrite(); err != nil {
		t.Fatal(err)
	}
	s.wantAnswer(cut, 400, "cut short")

	brief := serve(t, n, gateway.Config{StallTimeout: 300 * time.Millisecond})
	brief.wantAnswer(brief.dial(forgetHead+"Content-Length: 100\r\n\r\n{"), 503, "did not arrive")
}

func TestHeadersThatTrickleInAreCutOff(t *testing.T) {
	const stall = 300 * time.Millisecond
	s := serve(t, failingNode{}, gateway.Config{StallTimeout: stall})
	// The trickle would take longer than testTimeout to reach the limit on size.
	_, err := io.Copy(s.dial(putHead+"Padding: "), slowReader{stall / 30})
	if timeout, ok := errors.AsType[net.Error](err); !ok || timeout.Timeout() {
		t.Errorf("the trickle ended with %v, want a closed connection", err)
	}
}

func TestStalledDownloadsHoldUpNobodyWhileTheDatabaseGrows(t *testing.T) {
	s := serve(t, testring.Start(t, 1)[0], gateway.Config{StallTimeout: neverStalls})
	// One body is a file. The other is in the database, and is asked for often
	// enough to fill the sockets' buffers too.
	downloads := []struct {
		key    string
		body   []byte
		times  int
		reader *bufio.Reader
	}{
		{key: "file", body: noise.Bytes(24<<20, 1), times: 1},
		{key: "small", body: noise.Bytes(60<<10, 2), times: 400},
	}
	for i, d := range downloads {
		s.call("PUT /v1/objects/"+d.key, string(d.body)).want(201)
		conn := s.dial(strings.Repeat("GET /v1/objects/"+d.key+" HTTP/1.1\r\nHost: localhost\r\n\r\n", d.times))
		downloads[i].reader = bufio.NewReader(conn)
		if _, err := downloads[i].reader.Peek(1); err != nil {
			t.Fatal(err)
		}
	}

	for i := range 150 {
		path, body := fmt.Sprint("/v1/objects/growth/", i), string(noise.Bytes(60<<10, byte(i)))
		s.call("PUT "+path, body).want(201)
		s.call("GET "+path, "").want(200).wantBody(body)
	}

	for _, d := range downloads {
		for range d.times {
			resp, err := http.ReadResponse(d.reader, nil)
			if err != nil {
				t.Fatal(err)
			}
			got, err := io.ReadAll(resp.Body)
			if resp.Body.Close(); err != nil || !bytes.Equal(got, d.body) {
				t.Fatalf("once resumed, %s gave %s, %d bytes, %v", d.key, resp.Status, len(got), err)
			}
		}
	}
}
