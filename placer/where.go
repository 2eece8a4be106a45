package placer

import (
	"fmt"
	"iter"
	"maps"
	"slices"
	"strings"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/formats/nodespec"
	"github.com/michord/michord/placer/internal/members"
	"github.com/michord/michord/ring"
)

const maxWhereBytes = 1024

// where is a hard constraint on holders. All its conditions must hold.
type where []condition

// condition requires a node's zone, name or tag to have a value.
type condition struct{ label, value string }

func parseWhere(text string) (w where, err error) {
	if len(text) > maxWhereBytes {
		return nil, michord.ErrInvalid.Errorf("the where is %d bytes long: the limit is %d", len(text), maxWhereBytes)
	}
	if strings.TrimSpace(text) == "" {
		return nil, nil
	}
	for part := range strings.SplitSeq(text, ",") {
		label, value, paired := strings.Cut(part, "=")
		c := condition{strings.TrimSpace(label), strings.TrimSpace(value)}
		if !paired {
			return nil, michord.ErrInvalid.Errorf("%.70q in the where is not K=V, as in zone=eu,disk=ssd", part)
		}
		if err := nodespec.CheckLabel("label in the where", c.label); err != nil {
			return nil, err
		}
		if err := nodespec.CheckLabel("value of "+c.label, c.value); err != nil {
			return nil, err
		}
		w = append(w, c)
	}
	return w, nil
}

func (w where) String() string {
	parts := make([]string, len(w))
	for i, c := range w {
		parts[i] = c.label + "=" + c.value
	}
	return strings.Join(parts, ",")
}

// of returns a node's value of the condition's label.
func (c condition) of(n ring.Member) string {
	switch c.label {
	case "zone":
		return n.Metrics.Profile.Zone
	case "name":
		return n.Name
	}
	return n.Metrics.Profile.Tags[c.label]
}

func (w where) matches(n ring.Member) bool {
	return !slices.ContainsFunc(w, func(c condition) bool { return c.of(n) != c.value })
}

// check returns nil if the where allows some node that is in service. Otherwise its error says
// what is lacking.
func (w where) check(nodes iter.Seq[ring.Member]) error {
	var away []string
	for n := range nodes {
		if !n.Gone && w.matches(n) {
			if members.InService(n) {
				return nil
			}
			away = append(away, n.Name)
		}
	}
	if len(away) > 0 {
		return michord.ErrUnavailable.Errorf("every node that could hold it is down or leaving: %s", abridge(away))
	}
	for _, c := range w {
		values := map[string]bool{}
		for n := range nodes {
			if !n.Gone {
				values[c.of(n)] = true
			}
		}
		delete(values, "")
		if len(values) == 0 {
			return michord.ErrNoMatch.Errorf("no node matches %s: none has a %s", w, c.label)
		}
		if !values[c.value] {
			return michord.ErrNoMatch.Errorf("no node matches %s: the nodes' values of %s are %s", w, c.label, abridge(slices.Sorted(maps.Keys(values))))
		}
	}
	return michord.ErrNoMatch.Errorf("no node matches all of %s", w)
}

// abridge lists the first few items, and counts the rest.
func abridge(items []string) string {
	const shown = 8
	if len(items) > shown {
		return fmt.Sprintf("%s and %d more", strings.Join(items[:shown], ", "), len(items)-shown)
	}
	return strings.Join(items, ", ")
}
