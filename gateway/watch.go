package gateway

import (
	"cmp"
	"context"
	"net"
	"net/http"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/api"
)

// connsPerWatch leaves three quarters of a Server's connections to ordinary requests.
const connsPerWatch = 4

// watchLimiter bounds the open watches, and ends them when the Server stops. Unlike other
// requests, they never end by themselves.
type watchLimiter struct {
	// slots holds a token for each open watch.
	slots    chan struct{}
	stopping context.Context
	stop     context.CancelFunc
}

func newWatchLimiter(maxConnections int) *watchLimiter {
	l := &watchLimiter{slots: make(chan struct{}, max(maxConnections/connsPerWatch, 1))}
	l.stopping, l.stop = context.WithCancel(context.Background())
	return l
}

func (l *watchLimiter) gauge() prometheus.Collector {
	return prometheus.NewGaugeFunc(prometheus.GaugeOpts{Name: "michord_http_watches", Help: "Watches that are open over HTTP."},
		func() float64 { return float64(len(l.slots)) })
}

// begin admits a watch or refuses it. The context ends with the request, or when the Server
// stops. The caller must call end.
func (l *watchLimiter) begin(r *http.Request) (ctx context.Context, end func(), err error) {
	select {
	case l.slots <- struct{}{}:
	default:
		return nil, nil, michord.ErrUnavailable.Errorf("this node is at its limit of %d watches: try again, or at another node", cap(l.slots))
	}
	ctx, cancel := context.WithCancel(r.Context())
	detach := context.AfterFunc(l.stopping, func() {
		cancel()
		// The handler may be blocked in a write to a client that does not read.
		if conn, ok := r.Context().Value(connKey{}).(net.Conn); ok {
			time.AfterFunc(noticeTimeout, func() { conn.Close() })
		}
	})
	return ctx, func() {
		detach()
		cancel()
		<-l.slots
	}, nil
}

// watchTarget returns what a request asks to watch. An empty prefix selects every key.
func (q query) watchTarget() (key string, opts michord.WatchOptions, err error) {
	key, prefix := q.Get("key"), q.Get("prefix")
	switch {
	case key != "" && prefix != "":
		err = michord.ErrInvalid.Errorf("a watch takes key or prefix, but not both")
	case key == "" && !q.Has("prefix"):
		err = michord.ErrInvalid.Errorf("there is nothing to watch: give key=KEY or prefix=PREFIX, where an empty prefix selects every key")
	}
	return cmp.Or(key, prefix), michord.WatchOptions{Prefix: key == "", Since: q.Get("since")}, err
}

// watchKeys sends a line for each event. The response begins with the first of them, so a watch
// that cannot start is refused with a status of its own.
func watchKeys(x *exchange) error {
	key, opts, err := x.query.watchTarget()
	if err != nil {
		return err
	}
	watcher, ok := x.node.(michord.Watcher)
	if !ok {
		return withStatus(http.StatusNotImplemented, michord.ErrInvalid.Errorf("the program that serves this API offers no watches"))
	}
	ctx, end, err := x.watches.begin(x.r)
	if err != nil {
		return err
	}
	defer end()

	// A watch counts toward the node's load only while it starts.
	weight := 1
	if opts.Prefix {
		weight = listWeight
	}
	release, err := x.shedder.acquire(weight)
	if err != nil {
		return err
	}
	// Its time is not reported, since a slow start shows a slow arc and not an overloaded node.
	started := sync.OnceFunc(func() { release(michord.ErrUnavailable) })
	defer started()

	// This header asks nginx, and proxies that follow it, to pass each line on at once.
	x.w.Header().Set("X-Accel-Buffering", "no")
	lines := newLineStream(x)
	for event, err := range watcher.Watch(ctx, key, opts) {
		if started(); err != nil {
			return endWatch(lines, err)
		}
		if err := cmp.Or(lines.encoder.Encode(event), lines.flush()); err != nil {
			x.abort(err)
		}
		if x.r.Method == http.MethodHead {
			break
		}
	}
	return nil
}

// endWatch reports why a watch ended. It is [lineStream.end], except that the two ordinary ends
// of a watch are not logged: the client goes away, or the Server stops.
func endWatch(lines *lineStream, err error) error {
	switch x := lines.x; {
	case lines.begun && x.r.Context().Err() != nil:
		return nil
	case x.watches.stopping.Err() == nil:
		return lines.end(err)
	case !lines.begun:
		return errStopping
	}
	// The connection is cut whether or not the last line can be sent.
	_ = cmp.Or(addLine(lines, api.Failure{Error: api.Problem{Code: michord.ErrUnavailable, Message: errStopping.Error()}}), lines.flush())
	panic(http.ErrAbortHandler)
}
