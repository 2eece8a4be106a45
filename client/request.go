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

// maxDocumentBytes bounds a JSON response. It is well above a full page of the longest keys.
const maxDocumentBytes = 64 << 20

var errTimeout = errors.New("the node is silent")

// request is an API call, which may be sent to any node.
type request struct {
	method   string
	path     string // escaped
	key      string // if it is about one
	query    url.Values
	header   http.Header
	body     *source // of a put that is streamed
	document []byte  // any other body
	// uncertainAdvice tells the user what to do if the response is lost. It is set for writes
	// only, and so also marks a request as one.
	uncertainAdvice string
	// extraTime is added to the client's timeout.
	extraTime time.Duration
}

// keyUncertainAdvice is the uncertainAdvice of a put or a delete.
const keyUncertainAdvice = "the write may have taken effect: stat the key to find out"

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
	first := c.firstNode(r)
	for i := range c.nodes {
		node := (first + i) % len(c.nodes)
		err := c.try(ctx, c.nodes[node], r, accept)
		if ctx.Err() == nil {
			c.nodes[node].recordResult(err)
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
		failures = err
		if ctx.Err() != nil || (r.body != nil && !r.body.rewind()) {
			break
		}
	}
	return failures
}

// try sends r to one node.
func (c *Client) try(ctx context.Context, m *endpoint, r *request, accept func(*http.Response) error) error {
	node := m.url
	resp, delivered, err := c.send(ctx, node, r)
	if err == nil && c.direct {
		m.recordID(resp)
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
		// A proxy may answer 5xx after it has forwarded a write, but it answers 3xx or 4xx only
		// before.
		refused := resp.StatusCode >= 300 && resp.StatusCode < 500
		return r.noAnswerError(delivered && !refused, "the server at %s answered %.40q, and is not a michord node: check the address, and whether it is http or https", node, resp.Status)
	case resp.StatusCode >= 300:
		return r.responseError(node, resp, delivered)
	}
	if err := accept(resp); err != nil {
		return r.noAnswerError(delivered, "cannot read the answer of the node at %s: %w", node, err)
	}
	return nil
}

// responseError returns the error in a node's response. delivered is as in noAnswerError.
func (r *request) responseError(node string, resp *http.Response, delivered bool) error {
	failure, err := decode[api.Failure](resp)
	if err != nil || failure.Err() == nil {
		return r.noAnswerError(delivered, "the node at %s answered %.40q, and its reason was lost", node, resp.Status)
	}
	return failure.Err()
}

// send sends r to the server at node, and returns its response, whatever the status. delivered
// is as in noAnswerError.
func (c *Client) send(ctx context.Context, node string, r *request) (resp *http.Response, delivered bool, err error) {
	var connected atomic.Bool
	ctx = httptrace.WithClientTrace(ctx, &httptrace.ClientTrace{GotConn: func(httptrace.GotConnInfo) { connected.Store(true) }})
	ctx, cancel := context.WithCancelCause(ctx)
	defer func() {
		if err != nil {
			cancel(nil)
		}
	}()
	req, err := c.httpRequest(ctx, node, r)
	if err != nil {
		return nil, false, err
	}

	// RoundTrip follows no redirect, so the token goes nowhere else.
	var bodyErr error
	if r.body != nil {
		sending := r.body.attach(req)
		resp, err = c.transport.RoundTrip(req)
		delivered, bodyErr = sending.stop()
	} else {
		timer := time.AfterFunc(c.timeout+r.extraTime, func() { cancel(errTimeout) })
		resp, err = c.transport.RoundTrip(req)
		timer.Stop()
		delivered = r.uncertainAdvice != "" && connected.Load()
	}
	delivered = delivered && !closedBeforeUse(err)
	switch {
	case err == nil:
		resp.Body = cancellingBody{resp.Body, cancel}
	case bodyErr != nil:
		err = bodyErr
	case errors.Is(context.Cause(ctx), errTimeout):
		err = r.noAnswerError(delivered, "the node at %s gave no answer in %v", node, c.timeout+r.extraTime)
	case ctx.Err() != nil:
		err = r.noAnswerError(delivered, "gave up on the node at %s: %w", node, contextError(ctx))
	case connected.Load():
		err = r.noAnswerError(delivered, "lost the connection to the node at %s: %w", node, err)
	default:
		err = unreachable(node, err)
	}
	return resp, delivered, err
}

// closedBeforeUse reports whether the server closed an idle connection before the transport
// could write the request to it. It compares text because net/http does not export that error.
func closedBeforeUse(err error) bool {
	return err != nil && err.Error() == "http: server closed idle connection"
}

func (c *Client) httpRequest(ctx context.Context, node string, r *request) (*http.Request, error) {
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

// contextError returns the cause with which ctx ended, as an error that also matches
// ctx.Err().
func contextError(ctx context.Context) error {
	if cause := context.Cause(ctx); !errors.Is(cause, ctx.Err()) {
		return fmt.Errorf("%w (%w)", cause, ctx.Err())
	}
	return context.Cause(ctx)
}

// noAnswerError returns the error for a request that got no usable response. delivered means
// that the request is a write, and that the node may have received all of it. The error is
// then ErrUncertain, and otherwise ErrUnavailable.
func (r *request) noAnswerError(delivered bool, format string, args ...any) error {
	if delivered {
		return michord.ErrUncertain.Errorf(format+"; %s", append(args, r.uncertainAdvice)...)
	}
	return michord.ErrUnavailable.Errorf(format, args...)
}

// cancellingBody releases a request's context when its response is closed.
type cancellingBody struct {
	io.ReadCloser
	cancel context.CancelCauseFunc
}

func (b cancellingBody) Close() error {
	defer b.cancel(nil)
	return b.ReadCloser.Close()
}

type document interface {
	michord.Pointer | michord.Explanation | michord.Published | michord.Page | michord.Status | michord.Forgotten | placelab.Fix |
		ruleDocument | api.Failure
}

// fetch sends r, and decodes its JSON response.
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
