package wire

import "sync/atomic"

// quota counts running handlers, and the bytes of requests and replies that they hold.
type quota struct {
	maxHandlers, maxBytes int64
	handlers, bytes       atomic.Int64
}

// load is some handlers, and the bytes that they hold.
type load struct{ handlers, bytes int64 }

// take counts l, unless that would pass a limit. For bulk, the limits are a
// quarter lower.
func (q *quota) take(l load, bulk bool) bool {
	most := load{q.maxHandlers, q.maxBytes}
	if bulk {
		most = load{most.handlers / 4 * 3, most.bytes / 4 * 3}
	}
	handlers, bytes := q.handlers.Add(l.handlers), q.bytes.Add(l.bytes)
	if l.handlers > 0 && handlers > most.handlers || bytes > most.bytes {
		q.give(l)
		return false
	}
	return true
}

func (q *quota) give(l load) {
	q.handlers.Add(-l.handlers)
	q.bytes.Add(-l.bytes)
}
