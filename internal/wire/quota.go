package wire

import "sync/atomic"

// quota counts running handlers, and the bytes of the requests and replies that they hold. It
// is safe for concurrent use.
type quota struct {
	maxHandlers, maxBytes int64
	handlers, bytes       atomic.Int64
}

// usage is an amount of a quota.
type usage struct{ handlers, bytes int64 }

// reserve counts u, or reports false if that would exceed a limit. For bulk traffic the limits
// are a quarter lower.
func (q *quota) reserve(u usage, bulk bool) bool {
	limit := usage{q.maxHandlers, q.maxBytes}
	if bulk {
		limit = usage{limit.handlers / 4 * 3, limit.bytes / 4 * 3}
	}
	handlers, bytes := q.handlers.Add(u.handlers), q.bytes.Add(u.bytes)
	if u.handlers > 0 && handlers > limit.handlers || bytes > limit.bytes {
		q.release(u)
		return false
	}
	return true
}

func (q *quota) release(u usage) {
	q.handlers.Add(-u.handlers)
	q.bytes.Add(-u.bytes)
}
