// Package gateway serves a node's HTTP API, its console and its metrics.
//
// Call [Listen], start the node, and pass it to [Server.Attach]. The port is bound before there is
// a node, so that a port in use is noticed before anything is changed, and so that a node that is
// still joining its ring can say so.
//
// A request passes the limit on connections (connlimit.go) and access control (access.go), and is
// then matched to a route (route.go). Small reads and writes are refused while the node is
// overloaded (loadshed.go). The handlers are in read.go, write.go, describe.go, membership.go,
// watch.go, index*.go, beacon.go, geo.go and metrics.go.
package gateway

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"strings"
	"sync"
	"time"

	"golang.org/x/net/netutil"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/api"
	"github.com/michord/michord/node"
)

// DefaultAddr is where a Server listens unless told otherwise.
const DefaultAddr = "127.0.0.1:7480"

const (
	defaultStallTimeout   = time.Minute
	defaultMaxConnections = 4096
	defaultMaxRequests    = 1024
	// idleTimeout is longer than that of package client, so that the client closes an idle
	// connection first, and never sends a write on one that the server is closing.
	idleTimeout = 2 * time.Minute
)

// Node is what a Server serves. Package node provides one, whose methods document these. A
// program may wrap it to restrict or to observe the API. Watches are served only if it is also a
// [michord.Watcher].
type Node interface {
	michord.Store
	// ID returns the node's identifier in hex, by which a client with Direct set chooses a node.
	ID() string
	GetRef(ctx context.Context, ref string, opts michord.GetOptions) (*michord.Object, error)
	Explain(ctx context.Context, key string, opts michord.StatOptions) (michord.Explanation, error)
	Status(ctx context.Context) (michord.Status, error)
	Window(ctx context.Context, name string) (michord.Window, error)
	Route(ctx context.Context, key string) (michord.Route, error)
	// Leave calls progress, on the caller's goroutine, until the node has left.
	Leave(ctx context.Context, progress func(michord.Drain)) error
	Forget(ctx context.Context, names []string, opts michord.ForgetOptions) (michord.Forgotten, error)
	Stats() node.Stats
	// Ready returns nil once the node has joined and can serve.
	Ready(ctx context.Context) error
}

// Config describes a Server. The zero value serves this machine only.
type Config struct {
	// Addr is the TCP address to listen on.
	Addr string
	// Token, if set, must be sent as a bearer token with every request, except those for /readyz
	// and the console's files. It is required if Addr is not on loopback.
	Token string
	// GeoKey, if set, gives access to the three routes of the geolocation protocol and nothing
	// else, so that phones need not hold the Token. It is sent as the query parameter "key".
	GeoKey string
	// TLS, if set, makes the Server speak HTTPS only.
	TLS *tls.Config
	// StallTimeout is how long a client may send or receive nothing before it is disconnected. A
	// transfer that makes progress may last for any time. The default is a minute. A longer one
	// suits slow pipelines, but lets dead clients hold resources for longer.
	StallTimeout time.Duration
	// MaxConnections is how many connections are served at once. Any more are answered with 503.
	// The default is 4,096. Each costs a file descriptor, and buffers during a transfer. Watches
	// may take a quarter of them.
	MaxConnections int
	// MaxRequests is how many small puts, deletes and reads may wait on the ring at once. Any more
	// are answered with 503, so that an overloaded node stays fast for the requests that it
	// accepts. A listing counts as 8, and a put counts once more for each 16 KiB. The default is
	// 1,024.
	MaxRequests int
	// Log receives failures that could not be reported to a client. Nil discards them.
	Log *slog.Logger
}

// Server is the HTTP API on one port.
type Server struct {
	url string
	// socket is the TCP listener. accepted wraps it with the limit on connections, and with TLS.
	socket   *net.TCPListener
	accepted net.Listener
	handler  *handler
	http     *http.Server
	failed   chan error
	// running counts the accepting goroutine and the open connections.
	running sync.WaitGroup
}

// Listen binds cfg.Addr. The Server answers 503 until [Server.Attach].
func Listen(cfg Config) (*Server, error) {
	given := cmp.Or(cfg.Addr, DefaultAddr)
	addr, err := net.ResolveTCPAddr("tcp", given)
	if err != nil {
		return nil, michord.ErrInvalid.Errorf("the HTTP address %q is not a HOST:PORT such as %s: %w", given, DefaultAddr, err)
	}
	if err := api.CheckToken(cfg.Token); err != nil {
		return nil, err
	}
	if err := checkGeoKey(cfg); err != nil {
		return nil, err
	}
	if cfg.StallTimeout < 0 || cfg.MaxConnections < 0 || cfg.MaxRequests < 0 {
		return nil, michord.ErrInvalid.Errorf("the stall timeout and the limits on connections and requests cannot be negative")
	}
	if !addr.IP.IsLoopback() && cfg.Token == "" {
		return nil, michord.ErrInvalid.Errorf("other machines can reach the HTTP address %s, so it needs a token: set MICHORD_TOKEN, or listen on 127.0.0.1", given)
	}
	var plain net.ListenConfig
	// A multipath socket cannot take the filter that drainBacklog attaches.
	plain.SetMultipathTCP(false)
	listener, err := plain.Listen(context.Background(), "tcp", addr.String())
	if err != nil {
		return nil, fmt.Errorf("cannot serve HTTP: %w: stop what is using the port, or choose another address", err)
	}

	host := urlHost(listener.Addr().(*net.TCPAddr))
	log := cmp.Or(cfg.Log, slog.New(slog.DiscardHandler))
	s := &Server{
		url:    "http://" + host,
		socket: listener.(*net.TCPListener),
		failed: make(chan error, 1),
		handler: &handler{
			conns:        newConnLimiter(cmp.Or(cfg.MaxConnections, defaultMaxConnections)),
			shedder:      &loadShedder{limit: cmp.Or(cfg.MaxRequests, defaultMaxRequests)},
			watches:      newWatchLimiter(cmp.Or(cfg.MaxConnections, defaultMaxConnections)),
			access:       accessControl{loopback: addr.IP.IsLoopback(), token: cfg.Token, geoKey: cfg.GeoKey},
			stallTimeout: cmp.Or(cfg.StallTimeout, defaultStallTimeout),
			log:          log,

			indexes: newIndexCache(),
		},
	}
	s.handler.metrics = newHTTPMetrics(s.handler.stats)
	s.handler.metrics.registry.MustRegister(s.handler.watches.gauge())
	s.http = &http.Server{
		Handler:           s.handler,
		ReadHeaderTimeout: s.handler.stallTimeout,
		IdleTimeout:       idleTimeout,
		MaxHeaderBytes:    api.MaxHeaderBytes,
		ErrorLog:          slog.NewLogLogger(log.Handler(), slog.LevelWarn),
		ConnContext:       s.handler.conns.add,
		ConnState:         s.trackConn,
		Protocols:         new(http.Protocols),
	}
	// Speak only HTTP/1. With one request on a connection at a time, the limit on connections also
	// limits requests, and a socket's deadline applies to a single request.
	s.http.Protocols.SetHTTP1(true)

	s.accepted = netutil.LimitListener(listener, s.handler.conns.limit+maxRefusals)
	if cfg.TLS != nil {
		s.url = "https://" + host
		secure := cfg.TLS.Clone()
		secure.NextProtos = []string{"http/1.1"}
		s.accepted = tls.NewListener(s.accepted, secure)
	}
	s.running.Go(func() {
		if err := s.http.Serve(s.accepted); !errors.Is(err, http.ErrServerClosed) && !errors.Is(err, net.ErrClosed) {
			s.failed <- fmt.Errorf("serving %s: %w", s.url, err)
		}
	})
	return s, nil
}

// urlHost returns the host and port of a URL that reaches a listener from its own machine. A
// wildcard address becomes 127.0.0.1, since Go accepts IPv4 on the wildcard of either family.
func urlHost(listening *net.TCPAddr) string {
	addr := *listening
	if addr.IP.IsUnspecified() {
		addr.IP = net.IPv4(127, 0, 0, 1)
	}
	// The % before an IPv6 zone must be escaped in a URL.
	return strings.Replace(addr.String(), "%", "%25", 1)
}

// trackConn is the server's ConnState hook.
func (s *Server) trackConn(conn net.Conn, state http.ConnState) {
	switch state {
	case http.StateNew:
		s.running.Add(1)
	case http.StateIdle:
		s.handler.conns.endRequest(conn)
	case http.StateClosed, http.StateHijacked:
		s.handler.conns.remove(conn)
		s.running.Done()
	}
}

// URL returns the address listened on, such as "http://127.0.0.1:7480". For a Server
// that listens on all of its machine's addresses, it is the one on loopback.
func (s *Server) URL() string { return s.url }

// Attach starts serving n. The caller closes n, after [Server.Shutdown].
func (s *Server) Attach(n Node) {
	s.handler.node.Store(&attachedNode{Node: n, idHeader: []string{fmt.Sprintf("%.16s", n.ID())}})
}

// Failed returns a channel that receives an error if the Server stops accepting connections by
// itself.
func (s *Server) Failed() <-chan error { return s.failed }

// Shutdown frees the port, lets requests finish until ctx ends, and cuts off
// the rest. A request that comes meanwhile is refused with ErrUnavailable, so that
// its client can take it to another node. Watches are ended at once. Once it returns,
// the node is no longer in use.
func (s *Server) Shutdown(ctx context.Context) {
	// http.Server.Shutdown would drop such a request without an answer.
	drainBacklog(ctx, s.socket)
	// Closing fails only if it has been done already, here and below.
	_ = s.accepted.Close()
	s.handler.conns.close()
	s.handler.watches.stop()
	defer context.AfterFunc(ctx, func() { _ = s.http.Close() })()
	s.running.Wait()
	s.handler.conns.notices.Wait()
}
