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

// failureBit is set in the length of a block that holds the handler's error and not data.
const failureBit = 1 << 31

// Stream is one end of a transfer. It carries blocks of at most MaxFrame bytes, each preceded
// by its length. One goroutine may read while another writes.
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
	s.in = bufio.NewReader(progressReader{s})
	return s
}

// OnArrival makes each later read call f whenever bytes arrive. On a slow link, that shows
// progress long before a block is complete.
func (s *Stream) OnArrival(f func()) { s.onArrival = f }

// progressReader reads a stream's pipe, and calls the stream's onArrival.
type progressReader struct{ stream *Stream }

func (a progressReader) Read(b []byte) (int, error) {
	n, err := a.stream.pipe.Read(b)
	if n > 0 && a.stream.onArrival != nil {
		a.stream.onArrival()
	}
	return n, err
}

// Close aborts the stream. Data that has not been read or delivered is lost.
func (s *Stream) Close() { s.end(s.pipe.Abort) }

// end ends the pipe in the given way, and releases the stream. Only the first call has any
// effect.
func (s *Stream) end(how func()) {
	s.once.Do(func() {
		how()
		s.release()
	})
}

// WriteBlock sends b as one block. The caller may reuse b afterwards. A block that is too
// large is an error on both sides.
func (s *Stream) WriteBlock(b []byte) error {
	if err := checkSize(len(b)); err != nil {
		s.fail(failureOf(err))
		return err
	}
	return s.write(0, b)
}

// fail sends an error, which the other side gets from ReadBlock.
func (s *Stream) fail(why failure) {
	_ = s.write(failureBit, codec.Encode(why)) // If this fails, the other side sees the stream break.
}

func (s *Stream) write(flags uint32, b []byte) error {
	s.out = append(binary.BigEndian.AppendUint32(s.out[:0], flags|uint32(len(b))), b...)
	_, err := s.pipe.Write(s.out)
	return s.translateError(err)
}

// ReadBlock returns the next block, in buf if it fits. Each method's own protocol says which
// block is the last, so reaching the end of the stream is io.ErrUnexpectedEOF.
func (s *Stream) ReadBlock(buf []byte) ([]byte, error) {
	var head [4]byte
	if _, err := io.ReadFull(s.in, head[:]); err != nil {
		return nil, s.translateError(err)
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
		return nil, s.translateError(err)
	}
	if word&failureBit == 0 {
		return buf, nil
	}
	return nil, decodeFailure(buf)
}

// translateError turns an error from the pipe into the one that the stream's user should see.
func (s *Stream) translateError(err error) error {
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

// Write encodes v, and sends it as one block.
func Write[T any](s *Stream, v T) error { return s.WriteBlock(codec.Encode(v)) }

// Read reads and decodes one block that Write sent.
func Read[T any](s *Stream) (T, error) {
	b, err := s.ReadBlock(nil)
	if err != nil {
		var none T
		return none, err
	}
	return codec.Decode[T](b)
}
