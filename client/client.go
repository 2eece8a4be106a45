// Package client is a [michord.Store] that works through the HTTP API of a
// ring's nodes. Its errors have the same kinds as those of package node.
//
// A [Client] may be given several nodes. It fails over to the next only if a request certainly had
// no effect. A write whose response is lost returns [michord.ErrUncertain], and is not retried.
package client

import (
	"context"
	"crypto/tls"
	"net"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/api"
)

// DefaultNode is the node of a Config that names none.
const DefaultNode = "http://127.0.0.1:7480"

const (
	connectTimeout = 10 * time.Second
	// continueTimeout is how long a put waits for "100 Continue" before it sends its body anyway,
	// in case a proxy drops that response.
	continueTimeout = 10 * time.Second
	idleTimeout     = 90 * time.Second
	// idlePerNode is the most idle connections kept to one node. It is above the 160 calls that an
	// index may have in flight.
	idlePerNode = 256
)

// Config describes a Client. The zero value calls DefaultNode.
type Config struct {
	// Nodes are the HTTP addresses of nodes of one ring, each a URL or a HOST:PORT. A request
	// moves on to the next node only if it certainly had no effect, and later requests start at
	// the node that answered. Leave and Forget never move on, and refuse more than one address.
	Nodes []string
	// Direct sends each request for a key to the first of Nodes that follows the key on the ring.
	// With every node listed, that spreads the load and saves a hop. It suits nodes that are about
	// equally near. Without it, requests stay with one node, to which PreferNear and PreferSelf
	// are then relative.
	Direct bool
	// Token is the nodes' bearer token, if they have one.
	Token string
	// TLS, if set, replaces the system's settings for https nodes.
	TLS *tls.Config
}

// Client is a [michord.Store] that calls a ring's nodes over HTTP. It is safe for concurrent
// use.
type Client struct {
	nodes  []*endpoint
	direct bool
	// preferred is the index of the node at which requests start, unless Direct chooses another.
	preferred atomic.Int64
	token     string
	transport *http.Transport
	// timeout is how long a node may take to begin its response. It does not apply to a streamed
	// put, whose time grows with its body.
	timeout time.Duration
}

var _ michord.Store = (*Client)(nil)

// New validates cfg and returns a Client. It does not connect.
func New(cfg Config) (*Client, error) {
	if err := api.CheckToken(cfg.Token); err != nil {
		return nil, err
	}
	c := &Client{
		direct:  cfg.Direct,
		token:   cfg.Token,
		timeout: time.Minute,
		transport: &http.Transport{
			Proxy:                 http.ProxyFromEnvironment,
			DialContext:           (&net.Dialer{Timeout: connectTimeout}).DialContext,
			TLSClientConfig:       cfg.TLS.Clone(),
			TLSHandshakeTimeout:   connectTimeout,
			ExpectContinueTimeout: continueTimeout,
			IdleConnTimeout:       idleTimeout,
			MaxIdleConnsPerHost:   idlePerNode,
			DisableCompression:    true,
		},
	}
	for _, address := range cfg.Nodes {
		base, err := baseURL(address)
		if err != nil {
			return nil, err
		}
		c.nodes = append(c.nodes, &endpoint{url: base})
	}
	if c.nodes == nil {
		c.nodes = []*endpoint{{url: DefaultNode}}
	}
	return c, nil
}

func baseURL(address string) (string, error) {
	text := strings.TrimSpace(address)
	bare := !strings.Contains(text, "://")
	if bare {
		text = "http://" + text
	}
	u, err := url.Parse(text)
	if err != nil || (u.Scheme != "http" && u.Scheme != "https") || u.Hostname() == "" ||
		(bare && u.Port() == "") || u.User != nil || strings.ContainsAny(text, "?#") {
		return "", michord.ErrInvalid.Errorf("%.100q is not a node's address: write it like %s", address, DefaultNode)
	}
	return strings.TrimRight(u.String(), "/"), nil
}

// Close closes the connections that are not in use.
func (c *Client) Close() error {
	c.transport.CloseIdleConnections()
	return nil
}

// Stat implements [michord.Store].
func (c *Client) Stat(ctx context.Context, key string, opts michord.StatOptions) (michord.Pointer, error) {
	if err := michord.CheckKey(key); err != nil {
		return michord.Pointer{}, err
	}
	return fetch[michord.Pointer](ctx, c, pointerRequest(key, opts))
}

// Explain is Stat, with the candidates for the object's copies, their metrics
// and their scores.
func (c *Client) Explain(ctx context.Context, key string, opts michord.StatOptions) (michord.Explanation, error) {
	if err := michord.CheckKey(key); err != nil {
		return michord.Explanation{}, err
	}
	r := pointerRequest(key, opts)
	r.query.Set("explain", "true")
	return fetch[michord.Explanation](ctx, c, r)
}

func pointerRequest(key string, opts michord.StatOptions) *request {
	r := keyRequest(http.MethodGet, api.PointerPath, key)
	if opts.Stale {
		r.query.Set("stale", "true")
	}
	return r
}

// Delete implements [michord.Store].
func (c *Client) Delete(ctx context.Context, key string, opts michord.DeleteOptions) error {
	if err := michord.CheckKey(key); err != nil {
		return err
	}
	r := keyRequest(http.MethodDelete, api.ObjectPath, key)
	r.uncertainAdvice = keyUncertainAdvice
	if opts.IfGeneration != 0 {
		r.header.Set("If-Match", api.ETag(opts.IfGeneration))
	}
	return c.do(ctx, r, func(resp *http.Response) error { return resp.Body.Close() })
}

// List implements [michord.Store].
func (c *Client) List(ctx context.Context, opts michord.ListOptions) (michord.Page, error) {
	r := newRequest(http.MethodGet, api.ListPath, "")
	r.query.Set("prefix", opts.Prefix)
	r.query.Set("after", opts.After)
	if opts.Limit != 0 {
		r.query.Set("limit", strconv.Itoa(opts.Limit))
	}
	return fetch[michord.Page](ctx, c, r)
}

// Status returns the state of the whole ring.
func (c *Client) Status(ctx context.Context) (michord.Status, error) {
	s, err := fetch[michord.Status](ctx, c, newRequest(http.MethodGet, api.RingPath, ""))
	if err == nil {
		// A node at feature level 1 reports no level.
		s.Level = max(s.Level, 1)
	}
	return s, err
}
