package gateway_test

import (
	"bufio"
	"context"
	"io"
	"net"
	"net/http"
	"testing"

	"github.com/michord/michord"
	"github.com/michord/michord/gateway"
	"github.com/michord/michord/internal/localring/testring"
)

// readReply reads one answer from a connection that was dialled by hand.
func (s testServer) readReply(conn net.Conn) reply {
	s.Helper()
	resp, err := http.ReadResponse(bufio.NewReader(conn), nil)
	if err != nil {
		s.Fatal(err)
	}
	defer resp.Body.Close()
	body, err := io.ReadAll(resp.Body)
	if err != nil {
		s.Fatal(err)
	}
	return reply{Response: resp, server: s, body: string(body)}
}

func TestAStoppingServerEndsNoConnectionWithoutAWord(t *testing.T) {
	n := testring.Start(t, 1)[0]
	server := testring.Serve(t, n, gateway.Config{})
	s := testServer{t, server.URL()}

	unused := s.dial("")
	idle := s.dial("GET /readyz HTTP/1.1\r\nHost: localhost\r\n\r\n")
	s.readReply(idle).want(200)
	busy := s.dial("PUT /v1/objects/begun HTTP/1.1\r\nHost: localhost\r\nExpect: 100-continue\r\nContent-Length: 2\r\n\r\n")
	s.readReply(busy).want(100)

	stopped := make(chan struct{})
	go func() {
		defer close(stopped)
		server.Shutdown(context.Background())
	}()
	for _, conn := range []*net.TCPConn{unused, idle} {
		s.readReply(conn).want(408, "Michord-Api: 1").wantError(408, michord.ErrUnavailable, "stopping")
	}
	// This one crossed the shutdown notice. The server may have closed its end by now.
	_, _ = io.WriteString(idle, "PUT /v1/objects/late HTTP/1.1\r\nHost: localhost\r\nContent-Length: 0\r\n\r\n")
	s.send(busy, "ok")
	s.readReply(busy).want(201)
	unused.Close()
	busy.Close()
	<-stopped

	page, err := n.List(t.Context(), michord.ListOptions{})
	if err != nil || len(page.Objects) != 1 || page.Objects[0].Key != "begun" {
		t.Errorf("the ring holds %+v, %v, want only the put that had begun", page.Objects, err)
	}
	select {
	case err := <-server.Failed():
		t.Errorf("stopping counts as a failure: %v", err)
	default:
	}
}
