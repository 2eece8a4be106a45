package placer

import (
	"fmt"
	"iter"
	"maps"
	"slices"
	"strings"

	"github.com/michord/michord/internal/formats/nodespec"

	"github.com/michord/michord"
	"github.com/michord/michord/ring"
)

const maxWhereBytes = 1024

// where is a hard limit on holders: all its conditions must hold.
type where []condition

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

// check says why none of nodes can hold a body, if that is for the where alone.
func (w where) check(nodes iter.Seq[ring.Member]) error {
	var away []string
	for n := range nodes {
		if !n.Gone && w.matches(n) {
			if inService(n) {
				return nil
			}
			away = append(away, n.Name)
		}
	}
	if len(away) > 0 {
		return michord.ErrUnavailable.Errorf("every node that could hold it is down or leaving: %s", some(away))
	}
	for _, c := range w {
		values := map[string]bool{}
		for n := range nodes {
			if !n.Gone {
				values[c.of(n)] = true
			}
		}
		if delete(values, ""); len(values) == 0 {
			return michord.ErrNoMatch.Errorf("no node matches %s: none has a %s", w, c.label)
		} else if !values[c.value] {
			return michord.ErrNoMatch.Errorf("no node matches %s: the nodes' values of %s are %s", w, c.label, some(slices.Sorted(maps.Keys(values))))
		}
	}
	return michord.ErrNoMatch.Errorf("no node matches all of %s", w)
}

// inService reports whether a node may be given a copy.
func inService(n ring.Member) bool { return !n.Lost && !n.Leaving }

// some lists the first few items.
func some(items []string) string {
	const shown = 8
	if len(items) > shown {
		return fmt.Sprintf("%s and %d more", strings.Join(items[:shown], ", "), len(items)-shown)
	}
	return strings.Join(items, ", ")
}
