package wire

import (
	"context"
	"fmt"

	"github.com/michord/michord/internal/formats/codec"
)

// handler has one of its functions set.
type handler struct {
	anyRing bool
	bulk    bool
	call    func(ctx context.Context, from ID, payload []byte) ([]byte, error)
	notice  func(from ID, payload []byte)
	stream  func(ctx context.Context, from ID, payload []byte, s *Stream) error
}

func (e *Endpoint) register(name string, h handler) {
	if _, taken := e.handlers[name]; taken {
		panic("two handlers for " + name)
	}
	e.handlers[name] = h
}

func (h handler) takes(kind frameKind) bool {
	return kind == frameCall && h.call != nil || kind == frameNotice && h.notice != nil || kind == frameOpen && h.stream != nil
}

func unknown(method string) *failure {
	return refusal(fmt.Sprintf("the node does not know %q: it may be older", method))
}

func (e *Endpoint) handlerFor(f frame, level int) (handler, *failure) {
	h := e.handlers[f.method]
	if refused := e.refuseLevel(level); refused != nil {
		return h, refused
	}
	switch ring := e.Ring(); {
	case !h.takes(f.kind):
		return h, unknown(f.method)
	case h.anyRing:
	case ring == RingID{}:
		return h, refusal("the node has not joined a ring yet")
	case ring != f.ring:
		return h, &failure{OtherRing: true}
	}
	return h, nil
}

// Call is a request that gets one reply. An error from its handler keeps its
// michord.Kind; a failure to get the reply has none, but for the
// ErrUnauthorized of a node with another secret, which is also ErrUnsent.
type Call[Request, Reply any] struct {
	Name string
	// AnyRing admits callers that have not joined this ring.
	AnyRing bool
	// Bulk marks a call whose request or reply carries a body, or other data in
	// quantity. Both then give way to control traffic, which is all the rest.
	// The caller waits for its turn on the link before anything is sent.
	Bulk bool
}

// Handle serves the call on e. The handler's context ends when the caller's
// deadline passes or its link goes down, or when a bulk call is cancelled.
func (m Call[Request, Reply]) Handle(e *Endpoint, serve func(ctx context.Context, from ID, req Request) (Reply, error)) {
	e.register(m.Name, handler{anyRing: m.AnyRing, bulk: m.Bulk, call: func(ctx context.Context, from ID, payload []byte) ([]byte, error) {
		req, err := codec.Decode[Request](payload)
		if err != nil {
			return nil, err
		}
		reply, err := serve(ctx, from, req)
		if err != nil {
			return nil, err
		}
		return codec.Encode(reply), nil
	}})
}

// Do calls peer, which may be this node itself.
func (m Call[Request, Reply]) Do(ctx context.Context, e *Endpoint, peer Peer, req Request) (Reply, error) {
	payload, err := e.call(ctx, peer, m.Name, m.Bulk, codec.Encode(req))
	if err != nil {
		var none Reply
		return none, err
	}
	return codec.Decode[Reply](payload)
}

func (e *Endpoint) call(ctx context.Context, peer Peer, method string, bulk bool, payload []byte) ([]byte, error) {
	if err := ctx.Err(); err != nil {
		return nil, unsentError{err}
	}
	if peer.ID == e.self {
		h := e.handlers[method]
		if !h.takes(frameCall) {
			return nil, unknown(method).err()
		}
		reply, err := h.call(ctx, e.self, payload)
		if err != nil {
			return nil, failureOf(err).err()
		}
		return reply, nil
	}
	var reply []byte
	err := e.onLink(ctx, peer, func(c *conn) (err error) {
		if bulk {
			reply, err = c.callInTurn(ctx, method, payload)
		} else {
			reply, err = c.call(ctx, method, payload)
		}
		return err
	})
	return reply, err
}

// Notice is a message to another node that gets no reply, and may be lost.
// Notices of one class keep their order, except at the moment when a new link
// replaces one. Between a control notice and a bulk one there is no order.
type Notice[Message any] struct {
	Name string
	// Bulk marks a notice that gives way to control traffic. It belongs to the
	// sender: the handler takes the notice with either value.
	Bulk bool
}

// Handle takes the notice on e. take holds up its link, so it must not block.
func (m Notice[Message]) Handle(e *Endpoint, take func(from ID, msg Message)) {
	e.register(m.Name, handler{notice: func(from ID, payload []byte) {
		if msg, err := codec.Decode[Message](payload); err == nil {
			take(from, msg)
		}
	}})
}

// Send never blocks.
func (m Notice[Message]) Send(e *Endpoint, peer Peer, msg Message) {
	if peer.ID != e.self {
		e.post(peer, notice{m.frame(e, msg), m.Bulk})
	}
}

// SendBlocking sends the notice as bulk. Like a bulk call it first waits for its
// turn on the link, and it is dropped if ctx ends before that.
func (m Notice[Message]) SendBlocking(ctx context.Context, e *Endpoint, peer Peer, msg Message) {
	if peer.ID != e.self {
		_ = e.onLink(ctx, peer, func(c *conn) error { return c.sendInTurn(ctx, m.Name, m.frame(e, msg)) })
	}
}

func (m Notice[Message]) frame(e *Endpoint, msg Message) []byte {
	return frame{kind: frameNotice, ring: e.Ring(), method: m.Name, payload: codec.Encode(msg)}.encode()
}
