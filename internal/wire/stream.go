package wire

import (
	"bufio"
	"context"
	"encoding/binary"
	"errors"
	"io"
	"sync"

	"github.com/michord/michord/internal/formats/codec"
)

// Transfer is an exchange too large for one frame. It has a stream of its own,
// so that it holds up no calls, and it gives way to control traffic.
type Transfer[Header any] struct {
	Name string
	// Limit, if set, is how many this node has open to one peer. Open waits for a
	// place, so that this method cannot take the streams that others need.
	Limit int
}

// Handle serves the transfer on e. An error from serve reaches the other side
// as the result of its next read.
func (m Transfer[Header]) Handle(e *Endpoint, serve func(ctx context.Context, from ID, h Header, s *Stream) error) {
	e.register(m.Name, handler{stream: func(ctx context.Context, from ID, payload []byte, s *Stream) error {
		h, err := codec.Decode[Header](payload)
		if err != nil {
			return err
		}
		return serve(ctx, from, h, s)
	}})
}

// Open starts a transfer with peer, which may be this node itself. The stream
// is aborted when ctx ends. The caller closes it.
func (m Transfer[Header]) Open(ctx context.Context, e *Endpoint, peer Peer, h Header) (*Stream, error) {
	open := frame{kind: frameOpen, ring: e.Ring(), method: m.Name, payload: codec.Encode(h)}.encode()
	if err := checkSize(len(open)); err != nil {
		return nil, unsentError{err}
	}
	pipe, release, err := e.openPipe(ctx, peer, m.Name, m.Limit)
	if err != nil {
		return nil, err
	}
	s := newStream(ctx, pipe, release)
	if err := s.write(0, open); err != nil {
		s.Close()
		return nil, err
	}
	return s, nil
}

func (e *Endpoint) openPipe(ctx context.Context, peer Peer, method string, limit int) (pipe Pipe, release func(), err error) {
	if err := ctx.Err(); err != nil {
		return nil, nil, unsentError{err}
	}
	if peer.ID == e.self {
		near, far := localPipes()
		if !e.tasks.Go(func(ctx context.Context) { e.serveStream(ctx, e.self, TopLevel, far, nil) }) {
			return nil, nil, unsentError{errClosed}
		}
		return near, func() {}, nil
	}
	err = e.onLink(ctx, peer, func(c *conn) (err error) {
		pipe, release, err = c.openInTurn(ctx, method, limit)
		return err
	})
	return pipe, release, err
}

// failureBit, in the length of a block, marks the handler's error.
const failureBit = 1 << 31

// Stream carries blocks of bytes, each of at most MaxFrame. One goroutine may
// read while another writes.
type Stream struct {
	ctx       context.Context
	pipe      Pipe
	in        *bufio.Reader
	out       []byte
	release   func()
	once      sync.Once
	onArrival func()
}

func newStream(ctx context.Context, pipe Pipe, release func()) *Stream {
	unwatch := context.AfterFunc(ctx, pipe.Abort)
	s := &Stream{ctx: ctx, pipe: pipe, release: func() {
		unwatch()
		release()
	}}
	s.in = bufio.NewReader(arrivals{s})
	return s
}

// OnArrival has each later read call f whenever bytes arrive. On a slow link that
// shows progress long before a block is whole.
func (s *Stream) OnArrival(f func()) { s.onArrival = f }

// arrivals reads a stream's pipe, and reports what arrives.
type arrivals struct{ stream *Stream }

func (a arrivals) Read(b []byte) (int, error) {
	n, err := a.stream.pipe.Read(b)
	if n > 0 && a.stream.onArrival != nil {
		a.stream.onArrival()
	}
	return n, err
}

// Close abandons whatever has not been read or delivered.
func (s *Stream) Close() { s.end(s.pipe.Abort) }

func (s *Stream) end(how func()) {
	s.once.Do(func() {
		how()
		s.release()
	})
}

// WriteBlock sends b, which the caller may then reuse. A block that is too large
// is an error on both sides.
func (s *Stream) WriteBlock(b []byte) error {
	if err := checkSize(len(b)); err != nil {
		s.fail(failureOf(err))
		return err
	}
	return s.write(0, b)
}

func (s *Stream) fail(why failure) {
	_ = s.write(failureBit, codec.Encode(why)) // or the other side sees the stream break
}

func (s *Stream) write(flags uint32, b []byte) error {
	s.out = append(binary.BigEndian.AppendUint32(s.out[:0], flags|uint32(len(b))), b...)
	_, err := s.pipe.Write(s.out)
	return s.explain(err)
}

// ReadBlock returns the next block, in buf if it fits. Each exchange marks its
// own end, so the end of the stream is io.ErrUnexpectedEOF.
func (s *Stream) ReadBlock(buf []byte) ([]byte, error) {
	var head [4]byte
	if _, err := io.ReadFull(s.in, head[:]); err != nil {
		return nil, s.explain(err)
	}
	word := binary.BigEndian.Uint32(head[:])
	size := int(word &^ failureBit)
	if err := checkSize(size); err != nil {
		return nil, err
	}
	if size > cap(buf) {
		buf = make([]byte, size)
	}
	buf = buf[:size]
	if _, err := io.ReadFull(s.in, buf); err != nil {
		return nil, s.explain(err)
	}
	if word&failureBit == 0 {
		return buf, nil
	}
	return nil, decodeFailure(buf)
}

func (s *Stream) explain(err error) error {
	switch {
	case err == nil:
		return nil
	case s.ctx.Err() != nil:
		return s.ctx.Err()
	case errors.Is(err, io.EOF):
		return io.ErrUnexpectedEOF
	}
	return err
}

// Write sends v as one block.
func Write[T any](s *Stream, v T) error { return s.WriteBlock(codec.Encode(v)) }

// Read takes one block that Write sent.
func Read[T any](s *Stream) (T, error) {
	b, err := s.ReadBlock(nil)
	if err != nil {
		var none T
		return none, err
	}
	return codec.Decode[T](b)
}
