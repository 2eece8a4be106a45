// Package wire carries calls, notices and streams between the nodes of a ring.
//
// An [Endpoint] pools one link to each peer. Calls and notices are CBOR in
// frames, multiplexed on the link, where control frames go ahead of bulk ones.
// A transfer gets a stream of its own.
// The [Transport] beneath is QUIC, or its in-memory twin in tests.
package wire

import (
	"context"
	"crypto/ed25519"
	"crypto/sha256"
	"io"
	"time"

	"github.com/michord/michord/internal/formats/ringid"
)

// ID is a 256-bit identifier. A node's is the SHA-256 of its public key.
type ID = ringid.ID

// IDOf returns the identifier of the node that has this key.
func IDOf(key ed25519.PublicKey) ID { return sha256.Sum256(key) }

// Peer says whom to reach and where. The zero ID accepts any member.
type Peer struct {
	ID   ID     `cbor:"1,keyasint"`
	Addr string `cbor:"2,keyasint"`
}

// Transport makes authenticated links between nodes.
type Transport interface {
	// Serve starts the transport. It calls accept once for each link, dialled
	// or not, before anything arrives on it.
	Serve(accept func(Link) Receiver) error
	Dial(ctx context.Context, addr string) (Link, error)
	// Close ends every link, and waits for the calls to their receivers.
	Close() error
}

// Link is a connection to one peer.
type Link interface {
	Peer() ID
	// Level is the protocol level that the handshake agreed on.
	Level() int
	RTT() time.Duration
	// Send queues a control frame, which it then owns, and never blocks. Control
	// frames arrive in order until the link goes down. After an error, this one
	// never will.
	Send(frame []byte) error
	// SendBulk is Send for a bulk frame. Those keep their own order, and control
	// frames may overtake them. Unless it fails or the link goes down, left is
	// called once the frame is on its way. left must not block or use the link.
	SendBulk(frame []byte, left func()) error
	OpenPipe(ctx context.Context) (Pipe, error)
	Close()
}

// Receiver takes what arrives on one link. No method may block. Frame may be
// called for a control frame and for a bulk frame at the same time.
type Receiver interface {
	Frame(frame []byte)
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
