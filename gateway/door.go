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
	// maxRefusals is how many connections past the limit are being told so at
	// once. More wait in the kernel's queue.
	maxRefusals = 256
	// refusalTime is how long one of them has to ask, and to hear the answer.
	refusalTime = 5 * time.Second
	// farewellTime is how long a client has to hear that the server stops. Closing
	// at once would answer a request on its way with a reset, which can overtake that.
	farewellTime = time.Second
)

var errStopping = michord.ErrUnavailable.Errorf("this node is stopping: try again at another node")

// door bounds the connections that are served, and ends none without a word. It
// accepts those past the limit too, since one left in the kernel's queue just hangs.
type door struct {
	limit int
	// farewells counts the goroutines that dismiss a connection.
	farewells sync.WaitGroup

	mu sync.Mutex
	// busy has the connections inside, and whether each is in a request.
	busy   map[net.Conn]bool
	closed bool
}

// connKey finds a request's connection in its context.
type connKey struct{}

func newDoor(limit int) *door { return &door{limit: limit, busy: map[net.Conn]bool{}} }

func (d *door) enter(ctx context.Context, conn net.Conn) context.Context {
	d.mu.Lock()
	defer d.mu.Unlock()
	switch {
	case d.closed:
		d.dismiss(conn)
	case len(d.busy) < d.limit:
		d.busy[conn] = false
	default:
		time.AfterFunc(refusalTime, func() { conn.Close() })
	}
	return context.WithValue(ctx, connKey{}, conn)
}

// admit begins a request, and rest follows once all of its answer is sent.
func (d *door) admit(w http.ResponseWriter, r *http.Request) error {
	conn, _ := r.Context().Value(connKey{}).(net.Conn)
	d.mu.Lock()
	defer d.mu.Unlock()
	if _, inside := d.busy[conn]; inside && !d.closed {
		d.busy[conn] = true
		return nil
	}
	if w.Header().Set("Connection", "close"); d.closed {
		return errStopping
	}
	return michord.ErrUnavailable.Errorf("this node is at its limit of %d connections: try again, or at another node", d.limit)
}

func (d *door) rest(conn net.Conn) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if !d.busy[conn] {
		return
	}
	if d.busy[conn] = false; d.closed {
		d.dismiss(conn)
	}
}

func (d *door) exit(conn net.Conn) {
	d.mu.Lock()
	defer d.mu.Unlock()
	delete(d.busy, conn)
}

// close admits no more requests, and dismisses each connection once it is in none.
func (d *door) close() {
	d.mu.Lock()
	defer d.mu.Unlock()
	for conn, busy := range d.busy {
		if !busy && !d.closed {
			d.dismiss(conn)
		}
	}
	d.closed = true
}

// dismiss answers, beforehand, a request that may be on its way. If the connection
// were just closed, the client could not tell whether that write had been done.
// HTTP's clients expect a 408 on a connection that is idle, and no other status.
func (d *door) dismiss(conn net.Conn) {
	time.AfterFunc(farewellTime, func() { conn.Close() })
	d.farewells.Go(func() { _, _ = conn.Write(farewell()) }) // a client that has gone needs none
}

var farewell = sync.OnceValue(func() []byte {
	// Neither can fail on these values.
	body, _ := json.Marshal(api.Failure{Error: api.Problem{Code: michord.ErrUnavailable, Message: errStopping.Error()}})
	resp := http.Response{
		StatusCode: http.StatusRequestTimeout, ProtoMajor: 1, ProtoMinor: 1, Close: true,
		Header: everyAnswer.Clone(), ContentLength: int64(len(body)), Body: io.NopCloser(bytes.NewReader(body)),
	}
	resp.Header.Set("Content-Type", "application/json")
	var text bytes.Buffer
	_ = resp.Write(&text)
	return text.Bytes()
})
