package wire

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"sync"
	"time"

	"github.com/quic-go/quic-go"

	"github.com/michord/michord/internal/crew"
)

var errRestarted = fmt.Errorf("%w: the peer has restarted", errLinkDown)

// A link keeps the room of a queue over smallQueue for trimAfter.
const (
	smallQueue = 64 << 10
	trimAfter  = 5 * time.Second
)

// quicLink sends frames, each behind its length, on one unidirectional stream
// each way. A pipe is a bidirectional stream.
type quicLink struct {
	conn  *quic.Conn
	peer  ID
	level int
	wake  crew.Bell

	mu     sync.Mutex
	queued []byte
}

func (l *quicLink) Peer() ID           { return l.peer }
func (l *quicLink) Level() int         { return l.level }
func (l *quicLink) RTT() time.Duration { return l.conn.ConnectionStats().SmoothedRTT }
func (l *quicLink) Close()             { _ = l.conn.CloseWithError(0, "") }

// ended says why the link is down, if it is.
func (l *quicLink) ended() error { return explainEnd(context.Cause(l.conn.Context())) }

// explainEnd words the end of a connection or of a stream.
func explainEnd(err error) error {
	if err == nil || errors.Is(err, io.EOF) {
		return err
	}
	if _, ok := errors.AsType[*quic.StatelessResetError](err); ok {
		return errRestarted
	}
	if _, ok := errors.AsType[*quic.StreamError](err); ok {
		return errors.New("the transfer was abandoned")
	}
	return errLinkDown
}

func (l *quicLink) Send(frame []byte) error {
	if err := l.ended(); err != nil {
		return err
	}
	limit := maxQueued
	if len(frame) <= smallFrame {
		limit += smallReserve
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if len(l.queued)+len(frame) > limit {
		return errors.New("the peer is not keeping up")
	}
	l.queued = append(binary.BigEndian.AppendUint32(l.queued, uint32(len(frame))), frame...)
	l.wake.Ring()
	return nil
}

func (l *quicLink) OpenPipe(ctx context.Context) (Pipe, error) {
	s, err := l.conn.OpenStreamSync(ctx)
	if err != nil {
		return nil, cmp.Or(ctx.Err(), explainEnd(err))
	}
	return quicPipe{s}, nil
}

// run serves the link until it ends or ctx does.
func (l *quicLink) run(ctx context.Context, r Receiver) {
	var wg sync.WaitGroup
	wg.Go(func() {
		defer l.Close()
		l.writeFrames()
	})
	wg.Go(func() {
		defer l.Close()
		l.readFrames(ctx, r)
	})
	for {
		s, err := l.conn.AcceptStream(ctx)
		if err != nil {
			break
		}
		r.Pipe(quicPipe{s})
	}
	l.Close()
	wg.Wait()
	r.Down()
}

func (l *quicLink) writeFrames() {
	s, err := l.conn.OpenUniStream()
	if err != nil {
		return
	}
	s.SetPriority(0, false) // ahead of bulk transfers
	var batch []byte
	var trim <-chan time.Time
	for {
		select {
		case <-l.wake:
		case <-trim: // an idle link should not keep a burst's memory
			l.mu.Lock()
			batch, l.queued, trim = nil, bytes.Clone(l.queued), nil
			l.mu.Unlock()
			continue
		case <-l.conn.Context().Done():
			return
		}
		l.mu.Lock()
		batch, l.queued = l.queued, batch[:0]
		l.mu.Unlock()
		if _, err := s.Write(batch); err != nil {
			return
		}
		if trim == nil && cap(batch) > smallQueue {
			trim = time.After(trimAfter)
		}
	}
}

func (l *quicLink) readFrames(ctx context.Context, r Receiver) {
	s, err := l.conn.AcceptUniStream(ctx)
	if err != nil {
		return
	}
	in := bufio.NewReader(s)
	for {
		frame, err := readFrame(in)
		if err != nil {
			return
		}
		r.Frame(frame)
	}
}

func readFrame(in io.Reader) ([]byte, error) {
	var head [4]byte
	if _, err := io.ReadFull(in, head[:]); err != nil {
		return nil, err
	}
	size := binary.BigEndian.Uint32(head[:])
	if size > MaxFrame {
		return nil, errors.New("the frame is too large")
	}
	frame := make([]byte, size)
	_, err := io.ReadFull(in, frame)
	return frame, err
}

// quicPipe always ends both directions: quic-go's Close ends only the write
// side, and a stream with either side open is never freed.
type quicPipe struct{ *quic.Stream }

func (p quicPipe) Read(b []byte) (int, error) {
	n, err := p.Stream.Read(b)
	return n, explainEnd(err)
}

func (p quicPipe) Write(b []byte) (int, error) {
	n, err := p.Stream.Write(b)
	return n, explainEnd(err)
}

func (p quicPipe) StopReading() { p.CancelRead(0) }

func (p quicPipe) Finish() {
	p.CancelRead(0)
	_ = p.Close() // fails only where the peer has cancelled it already
}

func (p quicPipe) Abort() {
	p.CancelRead(0)
	p.CancelWrite(0)
}
