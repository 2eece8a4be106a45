package metrics

import (
	"math"
	"time"

	"github.com/michord/michord/internal/disk"
)

const (
	// memory is the time constant with which old uptime and downtime fade.
	memory = 7 * 24 * time.Hour
	// doubt counts as downtime for every node, so that one that has only just
	// started does not outrank one with a long and nearly perfect record.
	doubt = time.Minute
)

// history is a node's record of being up, in faded seconds.
type history struct {
	Up    float64 `cbor:"1,keyasint"`
	Total float64 `cbor:"2,keyasint"`
	// Until is the wall time where the record ends, in Unix nanoseconds. It is
	// zero for a node that has never run.
	Until int64 `cbor:"3,keyasint"`
}

const historySetting = disk.Setting[history]("history")

// resume counts the time since the record ended as down.
func (h history) resume(now time.Time) history {
	if h.Until != 0 {
		h = h.extend(max(now.Sub(time.Unix(0, h.Until)), 0), false)
	}
	h.Until = now.UnixNano()
	return h
}

func (h history) extend(d time.Duration, up bool) history {
	kept := math.Exp(-d.Seconds() / memory.Seconds())
	added := memory.Seconds() * (1 - kept)
	h.Up, h.Total, h.Until = h.Up*kept, h.Total*kept+added, h.Until+int64(d)
	if up {
		h.Up += added
	}
	return h
}

func (h history) availability() float64 { return h.Up / (h.Total + doubt.Seconds()) }
