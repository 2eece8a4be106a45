package objects

import (
	"context"
	"errors"
	"sync"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"
	"golang.org/x/sync/semaphore"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/tasks"
	"github.com/michord/michord/internal/wire"
)

// client is the half of a Store that makes requests to holders. It never touches the disk: it
// reaches this node's own bodies through the endpoint, as it does any other node's. Its methods
// are next to the handlers that they call. Each field is safe for concurrent use.
type client struct {
	endpoint *wire.Endpoint
	peers    *lru.Cache[wire.ID, *peerState]
	// pendingReads maps a request id to its *PendingRead.
	pendingReads sync.Map
	// paused counts the paused readers that have kept their streams. See pause.go.
	paused *semaphore.Weighted
}

func newClient(endpoint *wire.Endpoint) *client {
	peers, _ := lru.New[wire.ID, *peerState](maxPeers) // only a size under 1 fails
	return &client{endpoint: endpoint, peers: peers, paused: semaphore.NewWeighted(maxPaused)}
}

// callHolder makes a call that has a holder write to its disk. It returns when ctx ends, even
// if the holder is this node and its disk hangs.
func callHolder[Request any](ctx context.Context, c *client, call wire.Call[Request, struct{}], holder wire.Peer, req Request) error {
	do := func() error {
		_, err := call.Do(ctx, c.endpoint, holder, req)
		return err
	}
	if holder.ID == c.endpoint.Self() && ctx.Err() == nil {
		return c.runDetached(ctx, do)
	}
	return do()
}

// runDetached runs op, which uses this node's disk, in another goroutine, and waits for it
// only until ctx ends.
func (c *client) runDetached(ctx context.Context, op func() error) error {
	result := make(chan error, 1)
	if !c.endpoint.Go(func() { tasks.GrowStack(); result <- op() }) {
		return michord.ErrUnavailable.Errorf("it is stopping")
	}
	select {
	case err := <-result:
		return err
	case <-ctx.Done():
		return ctx.Err()
	}
}

// isOverloaded reports whether a node or a link refused a request because it is at one of its
// limits. Such a request was not delivered, and is safe to repeat.
func isOverloaded(err error) bool {
	return errors.Is(err, wire.ErrBusy) && errors.Is(err, wire.ErrUnsent)
}

// retryWhile repeats a request, with exponential backoff, for as long as again returns true
// for its error.
func retryWhile(ctx context.Context, again func(error) bool, request func() error) error {
	for pause := 50 * time.Millisecond; ; pause = min(2*pause, time.Second) {
		if err := request(); !again(err) || !tasks.Sleep(ctx, pause) {
			return err
		}
	}
}
