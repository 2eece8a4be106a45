package objects

import "time"

// A reader whose client has stopped reading still has a stream, which takes a place
// on the link, a handler at the holder and a window of memory here. Only a few such
// readers keep theirs. The others close it, and ask again when their clients go on.

const (
	// pausedAfter is how long a client may leave a reader alone before it counts as paused.
	pausedAfter = time.Second
	// maxPaused bounds the paused readers of one node that keep their streams.
	maxPaused = 64
)

// pause is called when the reader goes back to its client.
func (r *Reader) pause() {
	f, paused := r.feed, r.store.paused
	if f.stream == nil || f.spent || f.source.Peer.ID == r.store.cfg.Endpoint.Self() {
		return
	}
	kept := make(chan bool, 1)
	timer := time.AfterFunc(pausedAfter, func() {
		keep := paused.TryAcquire(1)
		if !keep {
			f.close()
		}
		kept <- keep
	})
	r.unpause = func() {
		switch {
		case timer.Stop():
		case <-kept:
			paused.Release(1)
		default:
			// What the holder had sent ahead is lost, so ask for little at first.
			f.spent, r.span = true, 1
		}
	}
}

// resume is called when the client is back.
func (r *Reader) resume() {
	if r.unpause != nil {
		r.unpause()
		r.unpause = nil
	}
}
