package wire

import (
	"context"
	"crypto/ed25519"
	"crypto/sha256"
	"io"
	"time"

	"github.com/michord/michord/internal/formats/ringid"
)

// ID is a node's identifier on the ring, which is the SHA-256 of its public key.
type ID = ringid.ID

// IDOf returns the identifier of the node that has this key.
func IDOf(key ed25519.PublicKey) ID { return sha256.Sum256(key) }

// Peer is a node to reach, and its address. If ID is zero, any node that has the ring's secret
// may answer there.
type Peer struct {
	ID   ID     `cbor:"1,keyasint"`
	Addr string `cbor:"2,keyasint"`
}

// Transport makes authenticated links between nodes.
type Transport interface {
	// Serve starts the transport. It calls accept once for each link, whichever side dialled it,
	// before anything arrives on the link.
	Serve(accept func(Link) Receiver) error
	// Dial makes a new link to the node at an address.
	Dial(ctx context.Context, addr string) (Link, error)
	// Close ends every link, and waits until all calls to their receivers have returned.
	Close() error
}

// Link is an authenticated connection to one peer.
type Link interface {
	// Peer returns the identifier of the node at the other end.
	Peer() ID
	// Level returns the protocol level that the handshake agreed on.
	Level() int
	// RTT returns the smoothed round-trip time.
	RTT() time.Duration
	// Send queues a control frame, and never blocks. The link then owns the frame's memory.
	// Control frames arrive in order until the link goes down. If Send returns an error, the frame
	// will never arrive.
	Send(frame []byte) error
	// SendBulk is like Send for a bulk frame. Bulk frames arrive in order too, but control frames
	// may overtake them. onSent is called once the frame has left the queue, unless SendBulk fails
	// or the link goes down. It must not block or use the link.
	SendBulk(frame []byte, onSent func()) error
	// OpenPipe opens a new stream to the peer.
	OpenPipe(ctx context.Context) (Pipe, error)
	// Close ends the link.
	Close()
}

// Receiver handles what arrives on one link. None of its methods may block.
type Receiver interface {
	// Frame is called for each frame. It may be called for a control frame and for a bulk frame at
	// the same time.
	Frame(frame []byte)
	// Pipe is called for each stream that the peer opens.
	Pipe(Pipe)
	// Down is called once, when the link has ended.
	Down()
}

// Pipe is a two-way stream of bytes with flow control.
type Pipe interface {
	io.ReadWriter
	// StopReading makes the other side's writes fail.
	StopReading()
	// Finish delivers what was written and then EOF, and stops reading.
	Finish()
	// Abort ends both directions at once. It may interrupt a Read or a Write.
	Abort()
}
