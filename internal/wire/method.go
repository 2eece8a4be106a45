package wire

import (
	"context"
	"fmt"

	"github.com/michord/michord/internal/formats/codec"
)

// handler serves one method. Exactly one of its three functions is set.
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

// serves reports whether the handler is of the type that a kind of frame calls for.
func (h handler) serves(kind frameKind) bool {
	return kind == frameCall && h.call != nil || kind == frameNotice && h.notice != nil || kind == frameOpen && h.stream != nil
}

func unknownMethod(method string) *failure {
	return refusal(fmt.Sprintf("the node does not know %q: it may be older", method))
}

// handlerFor returns the handler for a request from a peer of the given protocol level, or
// else the reason to refuse the request.
func (e *Endpoint) handlerFor(f frame, level int) (handler, *failure) {
	h := e.handlers[f.method]
	if refused := e.refuseLevel(level); refused != nil {
		return h, refused
	}
	switch ring := e.ringID(); {
	case !h.serves(f.kind):
		return h, unknownMethod(f.method)
	case h.anyRing:
	case ring == RingID{}:
		return h, refusal("the node has not joined a ring yet")
	case ring != f.ring:
		return h, &failure{OtherRing: true}
	}
	return h, nil
}

// Call is a method whose request gets one reply.
//
// An error from the handler reaches the caller with its michord.Kind. A failure to get a reply
// has no kind. The exception is a peer with another secret, which gives an error that is both
// ErrUnauthorized and ErrUnsent.
type Call[Request, Reply any] struct {
	// Name identifies the method on the wire.
	Name string
	// AnyRing makes the handler serve callers that are in another ring, or in none.
	AnyRing bool
	// Bulk marks a call whose request or reply carries a body, or other data in quantity. Control
	// traffic is sent ahead of both. The caller waits for room on the link before anything is
	// sent.
	Bulk bool
}

// Handle registers the call's handler on e. The handler's context ends when the caller's
// deadline passes, when the link goes down, or when the caller cancels a bulk call.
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

// Do calls a peer and waits for the reply. The peer may be this node itself.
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
		if !h.serves(frameCall) {
			return nil, unknownMethod(method).err()
		}
		reply, err := h.call(ctx, e.self, payload)
		if err != nil {
			return nil, failureOf(err).err()
		}
		return reply, nil
	}
	var reply []byte
	err := e.pool.withConn(ctx, peer, func(c *conn) (err error) {
		if bulk {
			reply, err = c.callBulk(ctx, method, payload)
		} else {
			reply, err = c.call(ctx, method, payload)
		}
		return err
	})
	return reply, err
}

// Notice is a method whose message gets no reply, and may be lost. Notices of one class arrive
// in order, except at the moment when a new link replaces an old one. There is no order
// between a control notice and a bulk one.
type Notice[Message any] struct {
	// Name identifies the method on the wire.
	Name string
	// Bulk lets control traffic go ahead of the notice. It matters only to the sender: a handler
	// receives notices of either class.
	Bulk bool
}

// Handle registers the notice's handler on e. take runs on the goroutine that reads the link's
// frames, so it must not block.
func (m Notice[Message]) Handle(e *Endpoint, take func(from ID, msg Message)) {
	e.register(m.Name, handler{notice: func(from ID, payload []byte) {
		if msg, err := codec.Decode[Message](payload); err == nil {
			take(from, msg)
		}
	}})
}

// Send queues the notice for a peer, and never blocks. A notice to this node itself is
// dropped.
func (m Notice[Message]) Send(e *Endpoint, peer Peer, msg Message) {
	if peer.ID != e.self {
		e.pool.sendNotice(peer, noticeFrame{m.frame(e, msg), m.Bulk})
	}
}

// SendBlocking sends the notice as bulk. Like a bulk call, it first waits for room on the
// link. The notice is dropped if ctx ends before there is room.
func (m Notice[Message]) SendBlocking(ctx context.Context, e *Endpoint, peer Peer, msg Message) {
	if peer.ID != e.self {
		_ = e.pool.withConn(ctx, peer, func(c *conn) error { return c.waitAndSendBulk(ctx, m.Name, m.frame(e, msg)) })
	}
}

func (m Notice[Message]) frame(e *Endpoint, msg Message) []byte {
	return frame{kind: frameNotice, ring: e.ringID(), method: m.Name, payload: codec.Encode(msg)}.encode()
}
