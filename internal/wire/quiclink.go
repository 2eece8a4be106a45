package wire

import (
	"bufio"
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"sync"
	"time"

	"github.com/quic-go/quic-go"

	"github.com/michord/michord/internal/tasks"
)

var errRestarted = fmt.Errorf("%w: the peer has restarted", errLinkDown)

// A link frees a write buffer that is larger than smallBuffer once it has had it for trimAfter.
const (
	smallBuffer = 4 << 10
	trimAfter   = 5 * time.Second
)

// These are the priorities of QUIC streams. A stream with a lower urgency is always sent first.
// Transfers have quic-go's default priority, which is bulkUrgency and "incremental". The stream of
// bulk frames is not incremental, and quic-go alternates between the two kinds. So bulk frames get
// half of the link, however many transfers there are.
const (
	controlUrgency = 0
	bulkUrgency    = 3
)

// quicLink is a Link over one QUIC connection. Each side sends frames, preceded by their
// lengths, on two unidirectional streams: the first for control frames, and the second for
// bulk frames. At protocol level 1 there is only one such stream, so a control frame overtakes
// only the bulk frames that are still queued. A pipe is a bidirectional stream.
type quicLink struct {
	conn          *quic.Conn
	peer          ID
	level         int
	control, bulk sendQueue
}

func newQUICLink(conn *quic.Conn, level int) *quicLink {
	l := &quicLink{conn: conn, level: level}
	l.control.wake, l.bulk.wake = tasks.NewTrigger(), tasks.NewTrigger()
	if level == 1 {
		l.bulk.wake = l.control.wake
	}
	return l
}

func (l *quicLink) Peer() ID           { return l.peer }
func (l *quicLink) Level() int         { return l.level }
func (l *quicLink) RTT() time.Duration { return l.conn.ConnectionStats().SmoothedRTT }
func (l *quicLink) Close()             { _ = l.conn.CloseWithError(0, "") }

// endError returns the reason why the link is down, or nil if it is up.
func (l *quicLink) endError() error { return explainEnd(context.Cause(l.conn.Context())) }

// explainEnd turns quic-go's error for the end of a connection or a stream into one of this
// package's. It returns nil and io.EOF as they are.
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
	if err := l.endError(); err != nil {
		return err
	}
	return l.control.push(queuedFrame{data: frame})
}

func (l *quicLink) SendBulk(frame []byte, onSent func()) error {
	if err := l.endError(); err != nil {
		return err
	}
	return l.bulk.push(queuedFrame{frame, onSent})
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
	// carry opens a stream for the frames of some queues, and reads one of the peer's streams. It
	// does not matter which, since frames of both classes are received alike.
	carry := func(urgency int8, queues ...*sendQueue) {
		s, err := l.conn.OpenUniStream()
		if err != nil {
			l.Close()
			return
		}
		s.SetPriority(urgency, false)
		wg.Go(func() {
			defer l.Close()
			l.writeFrames(s, queues)
		})
		wg.Go(func() {
			defer l.Close()
			l.readFrames(ctx, r)
		})
	}
	if l.level == 1 {
		carry(controlUrgency, &l.control, &l.bulk)
	} else {
		carry(controlUrgency, &l.control)
		carry(bulkUrgency, &l.bulk)
	}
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

// writeFrames writes frames to a stream until the link ends, always from the first of the
// queues that is not empty. A write returns once the congestion window has let all but its
// last packet go, so frames wait in the queues and not inside quic-go.
func (l *quicLink) writeFrames(s *quic.SendStream, queues []*sendQueue) {
	var batch []byte
	var onSent []func()
	var trim <-chan time.Time
	for {
		batch, onSent = batch[:0], onSent[:0]
		for i := 0; i < len(queues) && len(batch) == 0; i++ {
			batch, onSent = queues[i].pop(batch, onSent)
		}
		if len(batch) == 0 {
			select {
			case <-queues[0].wake:
			case <-trim: // An idle link should not keep the memory of a burst.
				batch, onSent, trim = nil, nil, nil
			case <-l.conn.Context().Done():
				return
			}
			continue
		}
		if _, err := s.Write(batch); err != nil {
			return
		}
		for _, f := range onSent {
			f()
		}
		if trim == nil && cap(batch) > smallBuffer {
			trim = time.After(trimAfter)
		}
	}
}

// readFrames accepts one of the peer's streams, and passes its frames to r until it ends.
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

// quicPipe is a Pipe over a QUIC stream. Finish and Abort each end both directions, because
// quic-go's Close ends only the writing side, and a stream with either side open is never
// freed.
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
