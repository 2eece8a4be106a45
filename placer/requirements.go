package placer

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/dustin/go-humanize/english"

	"github.com/michord/michord/pointers"
	"github.com/michord/michord/ring"
)

const (
	// maxRequirements bounds the different requirements that a leader counts objects by.
	maxRequirements = 1024
	// recheckRequirements separates checks of them while no node comes or goes. A
	// program may set a metric at any time.
	recheckRequirements = 10 * time.Second
)

// requirements are what repair needs of the ring, to place an object's copies as its put
// asked. Most objects have none. A pointer does not record that repair went without them,
// so whether they are met is worked out from the nodes that are alive.
type requirements struct {
	// unknown is a preference or a where that this version cannot parse, and what follows.
	unknown string
	// scorers has names between commas. The search for them starts at origin.
	scorers string
	origin  ring.ID
	// metrics has names between commas. Some node within where must have each, and a
	// location if that is set.
	metrics  string
	location bool
	where    string
}

func requirementsOf(r *pointers.Record) (q requirements) {
	if r == nil || r.Inline() || r.Where == "" && follows(r.Prefer) {
		return q
	}
	if _, err := parseWhere(r.Where); err != nil {
		return requirements{unknown: fmt.Sprintf("this version does not know the where %.100q, so it makes no copy", r.Where)}
	}
	prefer, err := parsePreference(r.Prefer)
	if err != nil {
		return requirements{unknown: fmt.Sprintf("this version does not know %.100q, so it places copies by auto", r.Prefer)}
	}
	var metrics []string
	for _, t := range prefer.terms {
		if t.measure == byMin || t.measure == byMax {
			metrics = append(metrics, t.name)
		}
		q.location = q.location || t.measure == byPlace
	}
	if q.scorers = strings.Join(prefer.scorers(), ","); q.scorers != "" {
		q.origin = r.Origin
	}
	if q.metrics = strings.Join(metrics, ","); q.metrics != "" || q.location {
		q.where = r.Where
	}
	return q
}

// unmet says, for people, what the ring lacks of q, and what repair does instead. It
// is empty if the ring lacks nothing.
func (p *Placer) unmet(ctx context.Context, q requirements) string {
	const prefix = "repair cannot follow the preference: "
	if q.unknown != "" {
		return prefix + q.unknown
	}
	if q.scorers != "" {
		names := strings.Split(q.scorers, ",")
		if _, found := p.findScorers(ctx, q.origin, names); !found {
			return fmt.Sprintf("%sit finds no live node with the %s %s, so it places copies by auto",
				prefix, english.PluralWord(len(names), "scorer", ""), strings.Join(names, " and "))
		}
	}
	w, _ := parseWhere(q.where) // requirementsOf has parsed it
	lacking := func(t term) bool {
		possible := false
		for m := range p.cfg.Ring.Clockwise(p.self) {
			if inService(m) && w.matches(m) {
				if possible = true; !t.missingFrom(m) {
					return false
				}
			}
		}
		return possible // with no node at all, the object is short of copies, which is told apart
	}
	if q.location && lacking(term{measure: byPlace}) {
		return prefix + "no live node that could hold a copy has a location, so it places copies without regard to distance"
	}
	for name := range strings.SplitSeq(q.metrics, ",") {
		if name != "" && lacking(term{measure: byMin, name: name}) {
			return fmt.Sprintf("%sno live node that could hold a copy has the metric %s, so it places copies without regard to that", prefix, name)
		}
	}
	return ""
}

// warningFor is a pointer's Warning.
func (p *Placer) warningFor(ctx context.Context, r pointers.Record) string {
	if r.Inline() || r.Where == "" && follows(r.Prefer) {
		return ""
	}
	if warning := p.unmet(ctx, requirementsOf(&r)); warning != "" {
		return warning
	}
	// This is no warning of the ring's status: a holder is near where the publisher was.
	prefer, _ := parsePreference(r.Prefer)
	if origin, _ := p.cfg.Ring.Member(r.Origin); origin.Lost && prefer.relative() && len(prefer.scorers()) == 0 {
		return fmt.Sprintf("repair cannot follow the preference exactly: %s, which took the put, is not alive, so it measures nearness from a holder", origin.Name)
	}
	return ""
}

// requirementCounts counts a leader's objects by their requirements. The survey's lock
// guards it.
type requirementCounts struct {
	objects map[requirements]int
	// inexact means that a pointer changed during the survey, and may be counted twice.
	inexact bool
	// unmet has the result of the last check, which was made at that time and epoch.
	unmet   map[requirements]string
	checked time.Time
	epoch   uint64
}

func (c *requirementCounts) add(r *pointers.Record, sign int) {
	q := requirementsOf(r)
	count, known := c.objects[q]
	switch {
	case q == requirements{} || !known && len(c.objects) >= maxRequirements:
	case count+sign <= 0:
		delete(c.objects, q)
	default:
		c.objects[q] = count + sign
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

// checkRequirements finds, if that is due, which of those that the survey has met the
// ring lacks. It may call other nodes, so Condition only reads its result.
func (p *Placer) checkRequirements(ctx context.Context) {
	s, epoch := &p.survey, p.cfg.Ring.Epoch()
	c := &s.required
	s.mu.Lock()
	var due []requirements
	if c.epoch != epoch || time.Since(c.checked) >= recheckRequirements {
		due, c.epoch, c.checked = slices.Collect(maps.Keys(c.objects)), epoch, time.Now()
	}
	s.mu.Unlock()
	if len(due) == 0 {
		return
	}
	unmet := map[requirements]string{}
	for _, q := range due {
		if warning := p.unmet(ctx, q); warning != "" {
			unmet[q] = warning
		}
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if c.unmet = unmet; len(unmet) > 0 && c.inexact {
		s.repeatIn(crampedPause)
	}
}
