package wire

import "sync/atomic"

// quota counts running handlers, and the bytes of requests that they hold.
type quota struct {
	maxHandlers, maxBytes int64
	handlers, bytes       atomic.Int64
}

// take counts one more handler, unless that would pass a limit.
func (q *quota) take(size int) bool {
	handlers, bytes := q.handlers.Add(1), q.bytes.Add(int64(size))
	if handlers > q.maxHandlers || bytes > q.maxBytes {
		q.give(size)
		return false
	}
	return true
}

func (q *quota) give(size int) {
	q.handlers.Add(-1)
	q.bytes.Add(-int64(size))
}
