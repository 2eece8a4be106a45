package client

import (
	"cmp"
	"context"
	"errors"
	"io"
	"iter"
	"net/http"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/api"
	"github.com/michord/michord/internal/tasks"
)

const (
	// watchSilentAfter is the time without an event after which a watch leaves its node. A node
	// that is well sends a progress every 5 s.
	watchSilentAfter = 15 * time.Second
	// The pause before each attempt to resume a watch doubles from the least to the most.
	minResumePause, maxResumePause = 50 * time.Millisecond, time.Second
	// resumeFor is how long a watch tries to resume, which lets its only node restart.
	resumeFor = time.Minute
)

var (
	_ michord.Watcher = (*Client)(nil)

	errConsumerDone = errors.New("the consumer wants no more events")
)

// Watch implements [michord.Watcher]. If its node stops, or sends nothing for 15 s, the watch
// resumes by cursor at the next of the Client's nodes. It fails with ErrUnavailable if it can
// start at none of them, or if none has resumed it for a minute. The caller may then resume it
// from the cursor of the last event.
func (c *Client) Watch(ctx context.Context, key string, opts michord.WatchOptions) iter.Seq2[michord.Event, error] {
	return func(yield func(michord.Event, error) bool) {
		w := &watch{client: c, request: newRequest(http.MethodGet, api.WatchPath, ""), yield: yield}
		if opts.Prefix {
			w.request.query.Set("prefix", key)
		} else if err := michord.CheckKey(key); err != nil {
			yield(michord.Event{}, err)
			return
		} else {
			w.request.key = key
			w.request.query.Set("key", key)
		}
		w.request.query.Set("since", opts.Since)
		// The response begins with the first event, so the limit on silence applies to it too.
		w.request.extraTime = watchSilentAfter - c.timeout
		if err := w.run(ctx); !errors.Is(err, errConsumerDone) {
			yield(michord.Event{}, err)
		}
	}
}

// watch is one running watch, which may pass through several nodes.
type watch struct {
	client *Client
	// request always asks for the events after the last one that was yielded.
	request *request
	yield   func(michord.Event, error) bool
	// lastEvent is when the consumer last finished with an event. It is zero until the first.
	lastEvent time.Time
}

// run follows the watch at each node in turn. It always returns an error.
func (w *watch) run(ctx context.Context) error {
	nodes, pause := w.client.nodes, minResumePause
	first := w.client.firstNode(w.request)
	var failures error
	for attempt := 0; ; attempt++ {
		began := time.Now()
		err := w.follow(ctx, nodes[(first+attempt)%len(nodes)])
		switch {
		case !errors.Is(err, michord.ErrUnavailable):
			return err
		case ctx.Err() != nil:
			return watchGivenUp(ctx)
		case w.lastEvent.IsZero():
			if failures != nil {
				err = michord.ErrUnavailable.Errorf("%w; %w", failures, err)
			}
			if failures = err; attempt == len(nodes)-1 {
				return failures
			}
			continue
		case time.Since(w.lastEvent) >= resumeFor:
			return michord.ErrUnavailable.Errorf("no node has resumed the watch for %v: %w", resumeFor, err)
		case w.lastEvent.Sub(began) > maxResumePause:
			pause = minResumePause
		}
		if !tasks.Sleep(ctx, pause) {
			return watchGivenUp(ctx)
		}
		pause = min(2*pause, maxResumePause)
	}
}

func watchGivenUp(ctx context.Context) error {
	return michord.ErrUnavailable.Errorf("the watch was given up: %w", contextError(ctx))
}

// watchLine is any line of a watch's response: an event or an error.
type watchLine struct {
	michord.Event
	api.Failure
}

// follow yields one node's events for as long as they come. It always returns an error.
func (w *watch) follow(parent context.Context, node *endpoint) error {
	ctx, cancel := context.WithCancelCause(parent)
	defer cancel(nil)
	var body io.ReadCloser
	err := w.client.try(ctx, node, w.request, func(resp *http.Response) error { body = resp.Body; return nil })
	if parent.Err() == nil {
		node.recordResult(err)
	}
	if err != nil {
		return err
	}
	defer body.Close()

	silence := time.AfterFunc(watchSilentAfter, func() { cancel(errTimeout) })
	defer silence.Stop()
	cut, err := readLines(body, func(line watchLine) (bool, error) {
		// The time that the consumer takes says nothing about the node.
		silence.Stop()
		if !w.yield(line.Event, nil) {
			return false, errConsumerDone
		}
		w.request.query.Set("since", cmp.Or(line.Cursor, w.request.query.Get("since")))
		w.lastEvent = time.Now()
		silence.Reset(watchSilentAfter)
		return false, nil
	})
	switch {
	case err != nil:
		return err
	case errors.Is(context.Cause(ctx), errTimeout):
		return michord.ErrUnavailable.Errorf("the node at %s sent no event for %v", node.url, watchSilentAfter)
	}
	return michord.ErrUnavailable.Errorf("lost the connection to the node at %s: %w", node.url, cut)
}
