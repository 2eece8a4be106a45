package placer

import (
	"context"
	"fmt"
	"strings"

	"github.com/dustin/go-humanize/english"

	"github.com/michord/michord/placer/internal/members"
	"github.com/michord/michord/placer/internal/repair"
	"github.com/michord/michord/pointers"
	"github.com/michord/michord/ring"
)

// requirements are what the ring must have for repair to place an object's copies as its put
// asked. Most objects have none. A pointer does not record that repair went without them, so
// whether they are met is worked out from the nodes that are alive. Lists are kept as strings so
// that the struct can be the key of a map.
type requirements struct {
	// unknown is the warning about a preference or a where that this version cannot parse.
	unknown string
	// scorers has the names of scorers, between commas. The search for them starts at origin.
	scorers string
	origin  ring.ID
	// metrics has the names of metrics, between commas. For each, some node within where must
	// have it. If location is set, some such node must have a location.
	metrics  string
	location bool
	where    string
}

// boundRequirements implements repair.Requirements.
type boundRequirements struct {
	selector     *selector
	requirements requirements
}

func (b boundRequirements) Unmet(ctx context.Context) string {
	return b.selector.unmet(ctx, b.requirements)
}

// Requirements implements repair.Selector.
func (s *selector) Requirements(r *pointers.Record) repair.Requirements {
	q := requirementsOf(r)
	if q == (requirements{}) {
		return nil
	}
	return boundRequirements{s, q}
}

func requirementsOf(r *pointers.Record) (q requirements) {
	if r == nil || r.Inline() || r.Where == "" && followsReaders(r.Prefer) {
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
		if t.criterion == byMin || t.criterion == byMax {
			metrics = append(metrics, t.name)
		}
		q.location = q.location || t.criterion == byLocation
	}
	if q.scorers = strings.Join(prefer.scorers(), ","); q.scorers != "" {
		q.origin = r.Origin
	}
	if q.metrics = strings.Join(metrics, ","); q.metrics != "" || q.location {
		q.where = r.Where
	}
	return q
}

// unmet says, for people, what the ring lacks of q, and what repair does instead. It is empty
// if the ring lacks nothing.
func (s *selector) unmet(ctx context.Context, q requirements) string {
	const prefix = "repair cannot follow the preference: "
	if q.unknown != "" {
		return prefix + q.unknown
	}
	if q.scorers != "" {
		names := strings.Split(q.scorers, ",")
		if _, found := s.directory.find(ctx, q.origin, names); !found {
			return fmt.Sprintf("%sit finds no live node with the %s %s, so it places copies by auto",
				prefix, english.PluralWord(len(names), "scorer", ""), strings.Join(names, " and "))
		}
	}
	w, _ := parseWhere(q.where) // requirementsOf has parsed it
	lacking := func(t term) bool {
		possible := false
		for m := range s.ring.Clockwise(s.self) {
			if members.InService(m) && w.matches(m) {
				possible = true
				if !t.missingFrom(m) {
					return false
				}
			}
		}
		return possible // with no node at all, the object is short of copies, which has a warning of its own
	}
	if q.location && lacking(term{criterion: byLocation}) {
		return prefix + "no live node that could hold a copy has a location, so it places copies without regard to distance"
	}
	for name := range strings.SplitSeq(q.metrics, ",") {
		if name != "" && lacking(term{criterion: byMin, name: name}) {
			return fmt.Sprintf("%sno live node that could hold a copy has the metric %s, so it places copies without regard to that", prefix, name)
		}
	}
	return ""
}

// warningFor returns the michord.Pointer.Warning of a record.
func (s *selector) warningFor(ctx context.Context, r pointers.Record) string {
	if r.Inline() || r.Where == "" && followsReaders(r.Prefer) {
		return ""
	}
	if warning := s.unmet(ctx, requirementsOf(&r)); warning != "" {
		return warning
	}
	// The ring's status leaves this warning out, since a holder is near where the publisher was.
	prefer, _ := parsePreference(r.Prefer)
	if origin, _ := s.ring.Member(r.Origin); origin.Lost && prefer.relativeToPublisher() && len(prefer.scorers()) == 0 {
		return fmt.Sprintf("repair cannot follow the preference exactly: %s, which took the put, is not alive, so it measures nearness from a holder", origin.Name)
	}
	return ""
}
