// Package client is a [michord.Store] that works through the HTTP API of a
// ring's nodes. Its errors have the same kinds as those of package node.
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
	// continueTimeout is how long a body waits to be asked for, in case a
	// proxy swallows the asking.
	continueTimeout = 10 * time.Second
	idleTimeout     = 90 * time.Second
	// idlePerNode is above the 160 calls that an index has in flight.
	idlePerNode = 256
)

// Config describes a Client. The zero value calls DefaultNode.
type Config struct {
	// Nodes are the HTTP addresses of nodes of one ring, each a URL or a
	// HOST:PORT. A request moves on to the next one only where it certainly
	// had no effect, and later requests start at the one that answered.
	// Leave and Forget never move on, and refuse more than one address.
	Nodes []string
	// Direct starts each request on a key at the first of Nodes that follows the key
	// on the ring. With every node listed, that spreads the load and spares a hop.
	// It suits nodes that are about equally near. Without it, requests stay with
	// one node, which is the one that PreferNear and PreferSelf are relative to.
	Direct bool
	// Token is the nodes' bearer token, if they have one.
	Token string
	// TLS, if set, replaces the system's settings for https nodes.
	TLS *tls.Config
}

// Client is safe for concurrent use.
type Client struct {
	nodes     []*member
	direct    bool
	preferred atomic.Int64
	token     string
	transport *http.Transport
	// patience is how long a node may take to begin answering anything but a
	// put, whose time grows with its body.
	patience time.Duration
}

var _ michord.Store = (*Client)(nil)

// New checks cfg. It does not connect.
func New(cfg Config) (*Client, error) {
	if err := api.CheckToken(cfg.Token); err != nil {
		return nil, err
	}
	c := &Client{
		direct:   cfg.Direct,
		token:    cfg.Token,
		patience: time.Minute,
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
		c.nodes = append(c.nodes, &member{url: base})
	}
	if c.nodes == nil {
		c.nodes = []*member{{url: DefaultNode}}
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
	r.doubt = keyInDoubt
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
		s.Level = max(s.Level, 1) // a node of level 1 reports no level
	}
	return s, err
}
