package gateway

import (
	"context"
	"net"
	"net/http"
	"sync"
	"time"

	"github.com/michord/michord"
)

const (
	// maxRefusals is how many connections past the limit are being told so at
	// once. More wait in the kernel's queue.
	maxRefusals = 256
	// refusalTime is how long one of them has to ask, and to hear the answer.
	refusalTime = 5 * time.Second
)

// door bounds the connections that are served. It accepts the others too, to
// refuse them in words: one that is left in the kernel's queue just hangs.
type door struct {
	limit int

	mu     sync.Mutex
	inside map[net.Conn]bool
}

// surplus marks the context of a connection that is past the limit.
type surplus struct{}

func newDoor(limit int) *door { return &door{limit: limit, inside: map[net.Conn]bool{}} }

func (d *door) enter(ctx context.Context, conn net.Conn) context.Context {
	d.mu.Lock()
	defer d.mu.Unlock()
	if len(d.inside) < d.limit {
		d.inside[conn] = true
		return ctx
	}
	time.AfterFunc(refusalTime, func() { conn.Close() })
	return context.WithValue(ctx, surplus{}, true)
}

func (d *door) exit(conn net.Conn) {
	d.mu.Lock()
	defer d.mu.Unlock()
	delete(d.inside, conn)
}

func (d *door) admit(w http.ResponseWriter, r *http.Request) error {
	if r.Context().Value(surplus{}) == nil {
		return nil
	}
	w.Header().Set("Connection", "close")
	return michord.ErrUnavailable.Errorf("this node is at its limit of %d connections: try again, or at another node", d.limit)
}
