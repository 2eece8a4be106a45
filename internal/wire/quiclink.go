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

// A link keeps a write buffer of over smallBuffer for trimAfter.
const (
	smallBuffer = 4 << 10
	trimAfter   = 5 * time.Second
)

// The urgencies of streams: a lower one is always sent first. Transfers have
// quic-go's default, which is bulkUrgency and incremental. The stream of bulk
// frames is not incremental, and quic-go alternates between the two sorts, so
// bulk frames get half the link however many transfers there are.
const (
	controlUrgency = 0
	bulkUrgency    = 3
)

// quicLink sends frames, each behind its length, on two unidirectional streams
// each way: the first for control frames, and the second for bulk frames. At
// level 1 there is one, and control frames go ahead only of the bulk frames
// that are still queued. A pipe is a bidirectional stream.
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
	return l.control.push(queuedFrame{data: frame})
}

func (l *quicLink) SendBulk(frame []byte, left func()) error {
	if err := l.ended(); err != nil {
		return err
	}
	return l.bulk.push(queuedFrame{frame, left})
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
	// carry adds a stream each way. The peer's is read alike whatever its class.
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

// writeFrames writes from the first of the queues that is not empty. A write
// returns once the congestion window has let all but its last packet go.
func (l *quicLink) writeFrames(s *quic.SendStream, queues []*sendQueue) {
	var batch []byte
	var left []func()
	var trim <-chan time.Time
	for {
		batch, left = batch[:0], left[:0]
		for i := 0; i < len(queues) && len(batch) == 0; i++ {
			batch, left = queues[i].pop(batch, left)
		}
		if len(batch) == 0 {
			select {
			case <-queues[0].wake:
			case <-trim: // an idle link should not keep a burst's memory
				batch, left, trim = nil, nil, nil
			case <-l.conn.Context().Done():
				return
			}
			continue
		}
		if _, err := s.Write(batch); err != nil {
			return
		}
		for _, f := range left {
			f()
		}
		if trim == nil && cap(batch) > smallBuffer {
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
