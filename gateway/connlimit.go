package gateway

import (
	"bytes"
	"context"
	"encoding/json"
	"io"
	"net"
	"net/http"
	"sync"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/api"
)

const (
	// maxRefusals is how many connections over the limit are accepted at once, in order to be
	// refused. Any more wait in the kernel's queue.
	maxRefusals = 256
	// refusalTimeout is how long such a connection has to send its request and read the refusal.
	refusalTimeout = 5 * time.Second
	// noticeTimeout is how long a client has to read the shutdown notice. If the connection were
	// closed at once, a request in flight would cause a reset, which could overtake the notice.
	noticeTimeout = time.Second
)

var errStopping = michord.ErrUnavailable.Errorf("this node is stopping: try again at another node")

// connLimiter limits the connections that are served, and makes sure that a client is told why
// it is turned away. Connections over the limit are accepted and answered with an error, since
// a client left in the kernel's queue would just hang.
type connLimiter struct {
	limit int
	// notices counts the goroutines that are writing a shutdown notice.
	notices sync.WaitGroup

	// mu guards the remaining fields.
	mu sync.Mutex
	// busy has the connections that are within the limit, and whether each is serving a request.
	busy   map[net.Conn]bool
	closed bool
}

// connKey is the key under which a request's context holds its connection.
type connKey struct{}

func newConnLimiter(limit int) *connLimiter {
	return &connLimiter{limit: limit, busy: map[net.Conn]bool{}}
}

// add registers a new connection. It is the server's ConnContext hook.
func (l *connLimiter) add(ctx context.Context, conn net.Conn) context.Context {
	l.mu.Lock()
	defer l.mu.Unlock()
	switch {
	case l.closed:
		l.closeWithNotice(conn)
	case len(l.busy) < l.limit:
		l.busy[conn] = false
	default:
		time.AfterFunc(refusalTimeout, func() { conn.Close() })
	}
	return context.WithValue(ctx, connKey{}, conn)
}

// beginRequest marks a request's connection as busy, or returns the error with which to refuse
// the request.
func (l *connLimiter) beginRequest(w http.ResponseWriter, r *http.Request) error {
	conn, _ := r.Context().Value(connKey{}).(net.Conn)
	l.mu.Lock()
	defer l.mu.Unlock()
	if _, inside := l.busy[conn]; inside && !l.closed {
		l.busy[conn] = true
		return nil
	}
	w.Header().Set("Connection", "close")
	if l.closed {
		return errStopping
	}
	return michord.ErrUnavailable.Errorf("this node is at its limit of %d connections: try again, or at another node", l.limit)
}

// endRequest marks a connection as idle, once all of its response has been sent.
func (l *connLimiter) endRequest(conn net.Conn) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if !l.busy[conn] {
		return
	}
	l.busy[conn] = false
	if l.closed {
		l.closeWithNotice(conn)
	}
}

func (l *connLimiter) remove(conn net.Conn) {
	l.mu.Lock()
	defer l.mu.Unlock()
	delete(l.busy, conn)
}

// close refuses all further requests. It closes the idle connections now, and each busy one
// when its request ends.
func (l *connLimiter) close() {
	l.mu.Lock()
	defer l.mu.Unlock()
	for conn, busy := range l.busy {
		if !busy && !l.closed {
			l.closeWithNotice(conn)
		}
	}
	l.closed = true
}

// closeWithNotice closes an idle connection, after writing a response to any request that may
// be in flight. If the connection were just closed, the client could not tell whether its
// write had been carried out. The status is 408, the only one that HTTP clients expect on an
// idle connection.
func (l *connLimiter) closeWithNotice(conn net.Conn) {
	time.AfterFunc(noticeTimeout, func() { conn.Close() })
	// If the write fails, the client has gone and needs no notice.
	l.notices.Go(func() { _, _ = conn.Write(shutdownNotice()) })
}

// shutdownNotice returns the bytes of that response.
var shutdownNotice = sync.OnceValue(func() []byte {
	// Neither can fail on these values.
	body, _ := json.Marshal(api.Failure{Error: api.Problem{Code: michord.ErrUnavailable, Message: errStopping.Error()}})
	resp := http.Response{
		StatusCode: http.StatusRequestTimeout, ProtoMajor: 1, ProtoMinor: 1, Close: true,
		Header: commonHeaders.Clone(), ContentLength: int64(len(body)), Body: io.NopCloser(bytes.NewReader(body)),
	}
	resp.Header.Set("Content-Type", "application/json")
	var text bytes.Buffer
	_ = resp.Write(&text)
	return text.Bytes()
})
