package objects

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/michord/michord"
)

const (
	// hedgeAfter, plus the round trips that a read should take, is how long a reader waits for
	// one holder before it asks the next as well.
	hedgeAfter = 50 * time.Millisecond
	// unknownRTT is assumed for a node to which there is no link yet.
	unknownRTT = 300 * time.Millisecond
	// A reader stops waiting for a first chunk once none of the holders that it asked has sent
	// this node any body bytes, for this read or another, for idleTimeout. If they are merely
	// busy with other reads, it stops after busyTimeout.
	idleTimeout = 15 * time.Second
	busyTimeout = 2 * time.Minute
)

// connect sets r.current to the first holder that supplies a verified chunk at r.index. The
// requests are hedged: it asks the sources in order, and starts the next when one fails or is
// slow, without giving up on the slow one.
func (r *Reader) connect() error {
	type attempt struct {
		download *download
		err      error
	}
	ended := make(chan attempt)
	var started, pending []*download
	var winner *download
	defer func() {
		for _, d := range started {
			if d != winner {
				d.cancel()
			}
		}
		for range pending {
			(<-ended).download.close()
		}
	}()

	began := time.Now()
	timer := time.NewTimer(idleTimeout)
	defer timer.Stop()
	var failures []string
	missing := 0
	for more := r.opts.Sources; len(more) > 0 || len(pending) > 0; {
		if len(more) > 0 {
			ctx, cancel := context.WithCancel(r.ctx)
			d := &download{source: more[0], cancel: cancel}
			if len(started) == 0 {
				d.pending = r.opts.Pending
			}
			go func() { ended <- attempt{d, r.open(ctx, d)} }()
			started, pending, more = append(started, d), append(pending, d), more[1:]
			timer.Reset(r.hedgeDelay(d.source, len(more) == 0))
		}
		select {
		case <-timer.C:
			if len(more) > 0 {
				break
			}
			left := min(idleTimeout-r.idleTime(pending), busyTimeout-time.Since(began))
			if left <= 0 {
				return michord.ErrUnavailable.Errorf("no holder gave its copy in %v%s", time.Since(began).Round(time.Second), formatFailures(failures))
			}
			timer.Reset(left)
		case a := <-ended:
			pending = slices.DeleteFunc(pending, func(d *download) bool { return d == a.download })
			if a.err == nil {
				winner, r.current = a.download, a.download
				return nil
			}
			a.download.close()
			failures = append(failures, fmt.Sprintf("%s: %v", a.download.source.Name, a.err))
			if errors.Is(a.err, michord.ErrNotFound) {
				missing++
				if r.opts.OnMissing != nil {
					r.opts.OnMissing(a.download.source.Peer)
				}
			}
		}
	}
	switch {
	case r.ctx.Err() != nil:
		return michord.ErrUnavailable.Errorf("read a body: %w", context.Cause(r.ctx))
	case missing > 0 && missing == len(r.opts.Sources):
		return michord.ErrNotFound.Errorf("no holder has a copy%s", formatFailures(failures))
	}
	return michord.ErrUnavailable.Errorf("no holder can give its copy%s", formatFailures(failures))
}

// idleTime returns the time since any of the downloads' holders sent this node body bytes.
func (r *Reader) idleTime(started []*download) time.Duration {
	shortest := idleTimeout
	for _, d := range started {
		shortest = min(shortest, time.Since(r.client.peer(d.source.Peer.ID).lastSent.get()))
	}
	return shortest
}

// hedgeDelay returns how long to wait for a source before asking the next, or before checking
// for a timeout if it is the last.
func (r *Reader) hedgeDelay(s Source, last bool) time.Duration {
	if last {
		return idleTimeout
	}
	rtt, linked := r.client.endpoint.RTT(s.Peer.ID)
	if !linked {
		rtt = unknownRTT
	}
	// A congestion window starts small, so a full chunk takes a round trip or two more.
	return hedgeAfter + rtt*time.Duration(2+2*min(r.opts.Size, ChunkSize)/ChunkSize)
}

func formatFailures(failures []string) string {
	if len(failures) == 0 {
		return ""
	}
	return " (" + strings.Join(failures, "; ") + ")"
}
