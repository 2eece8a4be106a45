package metrics

import (
	"math"
	"time"

	"github.com/michord/michord/internal/disk"
)

const (
	// uptimeDecay is the time constant of the exponential decay of old uptime and downtime.
	uptimeDecay = 7 * 24 * time.Hour
	// initialDowntime is added to every node's downtime, so that a node that has only just started
	// does not outrank one with a long and nearly perfect record.
	initialDowntime = time.Minute
)

// history is a node's record of uptime.
type history struct {
	// Up and Total are the seconds for which the node was up, and all the seconds since its first
	// start. Each second is weighted by how far it has decayed.
	Up    float64 `cbor:"1,keyasint"`
	Total float64 `cbor:"2,keyasint"`
	// Until is the wall time at which the record ends, in Unix nanoseconds. It is zero for a node
	// that has never run.
	Until int64 `cbor:"3,keyasint"`
}

const historySetting = disk.Setting[history]("history")

// resume brings the record up to now, and counts the time since it ended as downtime.
func (h history) resume(now time.Time) history {
	if h.Until != 0 {
		h = h.extend(max(now.Sub(time.Unix(0, h.Until)), 0), false)
	}
	h.Until = now.UnixNano()
	return h
}

// extend adds a period of uptime or downtime, and decays the earlier record by that long.
func (h history) extend(d time.Duration, up bool) history {
	kept := math.Exp(-d.Seconds() / uptimeDecay.Seconds())
	added := uptimeDecay.Seconds() * (1 - kept)
	h.Up, h.Total, h.Until = h.Up*kept, h.Total*kept+added, h.Until+int64(d)
	if up {
		h.Up += added
	}
	return h
}

// availability returns the value of Report.Uptime.
func (h history) availability() float64 { return h.Up / (h.Total + initialDowntime.Seconds()) }
