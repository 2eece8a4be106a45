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
	// hedgeAfter, plus the round trips that a read should take, is how long a
	// holder has before the next is asked as well.
	hedgeAfter = 50 * time.Millisecond
	// unknownRTT stands in for the RTT to a node that there is no link to.
	unknownRTT = 300 * time.Millisecond
	// The wait for a first chunk ends once no holder has sent any body bytes, for
	// this read or another, for silencePatience, and after busyPatience at the latest.
	silencePatience = 15 * time.Second
	busyPatience    = 2 * time.Minute
)

// connect sets the reader's feed to the first holder that gives sound bytes.
func (r *Reader) connect() error {
	type attempt struct {
		feed *feed
		err  error
	}
	ended := make(chan attempt)
	var feeds, pending []*feed
	var winner *feed
	defer func() {
		for _, f := range feeds {
			if f != winner {
				f.cancel()
			}
		}
		for range pending {
			(<-ended).feed.close()
		}
	}()

	began := time.Now()
	timer := time.NewTimer(silencePatience)
	defer timer.Stop()
	var failures []string
	lacking := 0
	for more := r.want.Sources; len(more) > 0 || len(pending) > 0; {
		if len(more) > 0 {
			ctx, cancel := context.WithCancel(r.ctx)
			f := &feed{source: more[0], cancel: cancel}
			if len(feeds) == 0 {
				f.mailbox = r.want.Pending
			}
			go func() { ended <- attempt{f, r.open(ctx, f)} }()
			feeds, pending, more = append(feeds, f), append(pending, f), more[1:]
			timer.Reset(r.patience(f.source, len(more) == 0))
		}
		select {
		case <-timer.C:
			if len(more) > 0 {
				break
			}
			left := min(silencePatience-r.silence(pending), busyPatience-time.Since(began))
			if left <= 0 {
				return michord.ErrUnavailable.Errorf("no holder gave its copy in %v%s", time.Since(began).Round(time.Second), list(failures))
			}
			timer.Reset(left)
		case a := <-ended:
			pending = slices.DeleteFunc(pending, func(f *feed) bool { return f == a.feed })
			if a.err == nil {
				winner, r.feed = a.feed, a.feed
				return nil
			}
			a.feed.close()
			failures = append(failures, fmt.Sprintf("%s: %v", a.feed.source.Name, a.err))
			if errors.Is(a.err, michord.ErrNotFound) {
				if lacking++; r.want.OnMissing != nil {
					r.want.OnMissing(a.feed.source.Peer)
				}
			}
		}
	}
	switch {
	case r.ctx.Err() != nil:
		return michord.ErrUnavailable.Errorf("read a body: %w", context.Cause(r.ctx))
	case lacking > 0 && lacking == len(r.want.Sources):
		return michord.ErrNotFound.Errorf("no holder has a copy%s", list(failures))
	}
	return michord.ErrUnavailable.Errorf("no holder can give its copy%s", list(failures))
}

// silence is the time since any of the feeds' holders sent this node body bytes.
func (r *Reader) silence(feeds []*feed) time.Duration {
	shortest := silencePatience
	for _, f := range feeds {
		shortest = min(shortest, time.Since(r.store.peer(f.source.Peer.ID).gave.get()))
	}
	return shortest
}

func (r *Reader) patience(s Source, last bool) time.Duration {
	if last {
		return silencePatience
	}
	rtt, linked := r.store.cfg.Endpoint.RTT(s.Peer.ID)
	if !linked {
		rtt = unknownRTT
	}
	// A congestion window starts small, so a full chunk takes a trip or two more.
	return hedgeAfter + rtt*time.Duration(2+2*min(r.want.Size, ChunkSize)/ChunkSize)
}

func list(failures []string) string {
	if len(failures) == 0 {
		return ""
	}
	return " (" + strings.Join(failures, "; ") + ")"
}
