package objects

import "time"

// A Reader is paused when its caller has stopped calling Read. It still has a stream, which
// takes a slot on the link, a handler at the holder and a flow-control window of memory here.
// So only a few paused readers keep their streams. The others close theirs, and request the
// rest of the body when their callers continue.

const (
	// pausedAfter is how long a reader may go without a call before it counts as paused.
	pausedAfter = time.Second
	// maxPaused bounds the paused readers of one node that keep their streams.
	maxPaused = 64
)

// pause is called just before the reader returns to its caller. It starts the timer that may
// close the stream.
func (r *Reader) pause() {
	d, paused := r.current, r.client.paused
	if d.stream == nil || d.finished || d.source.Peer.ID == r.client.endpoint.Self() {
		return
	}
	kept := make(chan bool, 1)
	timer := time.AfterFunc(pausedAfter, func() {
		keep := paused.TryAcquire(1)
		if !keep {
			d.close()
		}
		kept <- keep
	})
	r.unpause = func() {
		switch {
		case timer.Stop(): // it was never paused
		case <-kept:
			paused.Release(1)
		default:
			// The stream was closed, and what the holder had sent ahead was wasted. In case
			// that happens again, request one chunk at first.
			d.finished, r.requestChunks = true, 1
		}
	}
}

// resume is called when the caller uses the reader again. It undoes pause.
func (r *Reader) resume() {
	if r.unpause != nil {
		r.unpause()
		r.unpause = nil
	}
}
