package repair

import (
	"context"
	"maps"
	"slices"
	"time"
)

const (
	// maxRequirements bounds the different requirements that a leader counts objects by.
	maxRequirements = 1024
	// recheckInterval separates the checks of them while no node comes or goes. They are needed
	// even then, since a program may set a metric at any time.
	recheckInterval = 10 * time.Second
)

// Requirements are what the ring must have for repair to place an object's copies as its put
// asked, such as a node with some metric. They are used as keys of a map, so objects that need
// the same must have equal values.
type Requirements interface {
	// Unmet says, for people, what the ring lacks and what repair does instead. It is empty if
	// the ring lacks nothing. It may call other nodes.
	Unmet(ctx context.Context) string
}

// requirementCounts counts a leader's objects by their requirements. Repairer.mu guards it.
type requirementCounts struct {
	objects map[Requirements]int
	// inexact means that a pointer changed during the scan, and may be counted twice.
	inexact bool
	// unmet has the warnings of the last check, which was made at that time and ring epoch.
	unmet   map[Requirements]string
	checked time.Time
	epoch   uint64
}

func (c *requirementCounts) add(q Requirements, delta int) {
	count, known := c.objects[q]
	switch {
	case q == nil || !known && len(c.objects) >= maxRequirements:
	case count+delta <= 0:
		delete(c.objects, q)
	default:
		c.objects[q] = count + delta
	}
}

// byWarning counts the objects for each thing that the ring lacks.
func (c *requirementCounts) byWarning() map[string]int {
	counts := map[string]int{}
	for q, warning := range c.unmet {
		counts[warning] += c.objects[q]
	}
	return counts
}

// checkRequirements finds out which of the counted requirements the ring does not meet, if a
// check is due. That may call other nodes, so Health only reads the result.
func (r *Repairer) checkRequirements(ctx context.Context) {
	c, epoch := &r.results.required, r.cfg.Ring.Epoch()
	r.mu.Lock()
	var due []Requirements
	if c.epoch != epoch || time.Since(c.checked) >= recheckInterval {
		due, c.epoch, c.checked = slices.Collect(maps.Keys(c.objects)), epoch, time.Now()
	}
	r.mu.Unlock()
	if len(due) == 0 {
		return
	}
	unmet := map[Requirements]string{}
	for _, q := range due {
		if warning := q.Unmet(ctx); warning != "" {
			unmet[q] = warning
		}
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	c.unmet = unmet
	if len(unmet) > 0 && c.inexact {
		r.results.rescanWithin(maxRescanPause)
	}
}
