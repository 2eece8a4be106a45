package client

import (
	"bytes"
	"context"
	"crypto/tls"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptrace"
	"net/url"
	"strings"
	"sync/atomic"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/api"
	"github.com/michord/michord/placelab"
)

// maxDocumentBytes is well above a full page of the longest keys.
const maxDocumentBytes = 64 << 20

var errSilent = errors.New("the node is silent")

// request is a call that any node could answer.
type request struct {
	method   string
	path     string // escaped
	key      string // if it is about one
	query    url.Values
	header   http.Header
	body     *source // of a put that is streamed
	document []byte  // any other body
	// doubt, which only a write has, says what to do if its answer is lost.
	doubt string
	// extraTime is added to the client's patience.
	extraTime time.Duration
}

// keyInDoubt is the doubt of a put or a delete.
const keyInDoubt = "the write may have taken effect: stat the key to find out"

func newRequest(method, route, subject string) *request {
	// Dots are escaped too, so that no proxy cleans the key "..".
	escaped := strings.ReplaceAll(url.PathEscape(subject), ".", "%2E")
	return &request{method: method, path: route + escaped, query: url.Values{}, header: http.Header{}}
}

func keyRequest(method, route, key string) *request {
	r := newRequest(method, route, key)
	r.key = key
	return r
}

// do tries r on each node until one gives an answer other than ErrUnavailable.
// accept receives a successful response, and owns its body.
func (c *Client) do(ctx context.Context, r *request, accept func(*http.Response) error) error {
	var failures error
	first := c.first(r)
	for i := range c.nodes {
		node := (first + i) % len(c.nodes)
		err := c.try(ctx, c.nodes[node], r, accept)
		if ctx.Err() == nil {
			c.nodes[node].note(err)
		}
		if !errors.Is(err, michord.ErrUnavailable) {
			if errors.Is(err, michord.ErrUncertain) {
				node = (node + 1) % len(c.nodes)
			}
			c.preferred.Store(int64(node))
			return err
		}
		if failures != nil {
			err = michord.ErrUnavailable.Errorf("%w; %w", failures, err)
		}
		if failures = err; ctx.Err() != nil || (r.body != nil && !r.body.rewind()) {
			break
		}
	}
	return failures
}

// try sends r to one node.
func (c *Client) try(ctx context.Context, m *member, r *request, accept func(*http.Response) error) error {
	node := m.url
	resp, delivered, err := c.send(ctx, node, r)
	if err == nil && c.direct {
		m.locate(resp)
	}
	switch {
	case err != nil:
		return err
	case resp.StatusCode == http.StatusRequestHeaderFieldsTooLarge:
		// The node's HTTP server says this itself, without the API's header.
		resp.Body.Close()
		return michord.ErrInvalid.Errorf("the request is too long for the server at %s: a node takes %d KiB of parameters and headers", node, api.MaxHeaderBytes>>10)
	case resp.Header.Get(api.VersionHeader) == "":
		resp.Body.Close()
		// A proxy may fail after passing a write on, but does not refuse it after.
		refused := resp.StatusCode >= 300 && resp.StatusCode < 500
		return r.lost(delivered && !refused, "the server at %s answered %.40q, and is not a michord node: check the address, and whether it is http or https", node, resp.Status)
	case resp.StatusCode >= 300:
		return r.refusal(node, resp, delivered)
	}
	if err := accept(resp); err != nil {
		return r.lost(delivered, "cannot read the answer of the node at %s: %w", node, err)
	}
	return nil
}

// refusal is the error that a node answered with. delivered is as in lost.
func (r *request) refusal(node string, resp *http.Response, delivered bool) error {
	failure, err := decode[api.Failure](resp)
	if err != nil || failure.Err() == nil {
		return r.lost(delivered, "the node at %s answered %.40q, and its reason was lost", node, resp.Status)
	}
	return failure.Err()
}

// send returns whatever the server at node answers. delivered is as in lost.
func (c *Client) send(ctx context.Context, node string, r *request) (resp *http.Response, delivered bool, err error) {
	var connected atomic.Bool
	ctx = httptrace.WithClientTrace(ctx, &httptrace.ClientTrace{GotConn: func(httptrace.GotConnInfo) { connected.Store(true) }})
	ctx, cancel := context.WithCancelCause(ctx)
	defer func() {
		if err != nil {
			cancel(nil)
		}
	}()
	req, err := c.address(ctx, node, r)
	if err != nil {
		return nil, false, err
	}

	// RoundTrip follows no redirect, so the token goes nowhere else.
	var fault error
	if r.body != nil {
		sending := r.body.attach(req)
		resp, err = c.transport.RoundTrip(req)
		delivered, fault = sending.stop()
	} else {
		timer := time.AfterFunc(c.patience+r.extraTime, func() { cancel(errSilent) })
		resp, err = c.transport.RoundTrip(req)
		timer.Stop()
		delivered = r.doubt != "" && connected.Load()
	}
	delivered = delivered && !closedBeforeUse(err)
	switch {
	case err == nil:
		resp.Body = cancellingBody{resp.Body, cancel}
	case fault != nil:
		err = fault
	case errors.Is(context.Cause(ctx), errSilent):
		err = r.lost(delivered, "the node at %s gave no answer in %v", node, c.patience+r.extraTime)
	case ctx.Err() != nil:
		err = r.lost(delivered, "gave up on the node at %s: %w", node, whyEnded(ctx))
	case connected.Load():
		err = r.lost(delivered, "lost the connection to the node at %s: %w", node, err)
	default:
		err = unreachable(node, err)
	}
	return resp, delivered, err
}

// closedBeforeUse reports whether the transport closed the connection, at its
// server's word, before it could write the request. It does not export that error.
func closedBeforeUse(err error) bool {
	return err != nil && err.Error() == "http: server closed idle connection"
}

func (c *Client) address(ctx context.Context, node string, r *request) (*http.Request, error) {
	req, err := http.NewRequestWithContext(ctx, r.method, node+r.path, bytes.NewReader(r.document))
	if err != nil {
		return nil, michord.ErrInvalid.Errorf("%w", err)
	}
	req.URL.RawQuery = r.query.Encode()
	req.Header = r.header.Clone()
	if c.token != "" {
		req.Header.Set("Authorization", "Bearer "+c.token)
	}
	return req, nil
}

func unreachable(node string, err error) error {
	if _, untrusted := errors.AsType[*tls.CertificateVerificationError](err); untrusted {
		return michord.ErrUnavailable.Errorf("cannot trust the node at %s (%w): give the certificate of the authority that signed its own", node, err)
	}
	return michord.ErrUnavailable.Errorf(`no michord node answers at %s (%w): check the address, and that "michord serve" is running`, node, err)
}

// whyEnded matches ctx.Err(), and is worded by whoever ended ctx.
func whyEnded(ctx context.Context) error {
	if cause := context.Cause(ctx); !errors.Is(cause, ctx.Err()) {
		return fmt.Errorf("%w (%w)", cause, ctx.Err())
	}
	return context.Cause(ctx)
}

// lost is the error of a request that got no answer from a node. delivered
// means that it is a write, and that the node may have received all of it.
func (r *request) lost(delivered bool, format string, args ...any) error {
	if delivered {
		return michord.ErrUncertain.Errorf(format+"; %s", append(args, r.doubt)...)
	}
	return michord.ErrUnavailable.Errorf(format, args...)
}

type cancellingBody struct {
	io.ReadCloser
	cancel context.CancelCauseFunc
}

func (b cancellingBody) Close() error {
	defer b.cancel(nil)
	return b.ReadCloser.Close()
}

type document interface {
	michord.Pointer | michord.Explanation | michord.Published | michord.Page | michord.Status | michord.Forgotten | placelab.Fix | api.Failure
}

func fetch[D document](ctx context.Context, c *Client, r *request) (doc D, err error) {
	err = c.do(ctx, r, func(resp *http.Response) (err error) {
		doc, err = decode[D](resp)
		return err
	})
	return doc, err
}

func decode[D document](resp *http.Response) (doc D, err error) {
	defer resp.Body.Close()
	text, err := io.ReadAll(io.LimitReader(resp.Body, maxDocumentBytes))
	if err == nil {
		err = json.Unmarshal(text, &doc)
	}
	return doc, err
}
