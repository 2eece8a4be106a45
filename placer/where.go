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
//
// A where has two spellings. Users write zone=eu|us and zone!=asia. But a label or a value may
// itself have a "|" or a "!", and the first release stored such conditions as they were written.
// So a pointer or a rule keeps the newer forms in a spelling that the first release refused:
// zone=in=eu=us and zone=out=asia. A stored condition with one "=" is always a plain equality.
type where []condition

// condition requires a node's zone, name or tag to have one of some values, or none of them.
type condition struct {
	label string
	// values has an "=" between values, which is a character that no value can have.
	values  string
	negated bool
}

// parseWhere parses a where as a pointer or a rule stores it.
func parseWhere(stored string) (w where, err error) {
	if stored == "" {
		return nil, nil
	}
	for part := range strings.SplitSeq(stored, ",") {
		label, values, _ := strings.Cut(part, "=")
		c := condition{label: label, values: values}
		if operator, list, isList := strings.Cut(values, "="); isList {
			if c.values, c.negated = list, operator == "out"; !c.negated && operator != "in" {
				return nil, michord.ErrInvalid.Errorf("%.70q in the where has an unknown operator", part)
			}
		}
		if err := c.checkLabels(); err != nil {
			return nil, err
		}
		w = append(w, c)
	}
	return w, nil
}

// readWhere parses a where as a user writes it. A "|" or a "!" is an ordinary character in a
// value or a label that one of the nodes has, as it was in the first release.
func readWhere(text string, nodes iter.Seq[ring.Member]) (where, error) {
	return readWhereWith(text, func(label, value string) bool {
		for n := range nodes {
			if has := (condition{label: label}).of(n); !n.Gone && has != "" && (value == "" || has == value) {
				return true
			}
		}
		return false
	})
}

// checkWhereSyntax returns ErrInvalid for a where that readWhere would refuse whatever the nodes.
func checkWhereSyntax(text string) error {
	if _, err := readWhereWith(text, func(string, string) bool { return true }); err == nil {
		return nil
	}
	_, err := readWhereWith(text, func(string, string) bool { return false })
	return err
}

// readWhereWith is readWhere, given a test of whether some node has a value of a label, or any
// value if that is empty.
func readWhereWith(text string, exists func(label, value string) bool) (w where, err error) {
	if len(text) > maxWhereBytes {
		return nil, michord.ErrInvalid.Errorf("the where is %d bytes long: the limit is %d", len(text), maxWhereBytes)
	}
	if strings.TrimSpace(text) == "" {
		return nil, nil
	}
	for part := range strings.SplitSeq(text, ",") {
		label, value, paired := strings.Cut(part, "=")
		c := condition{label: strings.TrimSpace(label), values: strings.TrimSpace(value)}
		if !paired || strings.Contains(value, "=") {
			return nil, michord.ErrInvalid.Errorf("%.70q in the where is not K=V, K=V|V or K!=V, as in zone=eu|us,disk!=hdd", part)
		}
		if bare, negated := strings.CutSuffix(c.label, "!"); negated && !exists(c.label, "") {
			c.label, c.negated = strings.TrimSpace(bare), true
		}
		if strings.Contains(c.values, "|") && !exists(c.label, c.values) {
			var values []string
			for v := range strings.SplitSeq(c.values, "|") {
				if v = strings.TrimSpace(v); !slices.Contains(values, v) {
					values = append(values, v)
				}
			}
			c.values = strings.Join(values, "=")
		}
		if err := c.checkLabels(); err != nil {
			return nil, err
		}
		w = append(w, c)
	}
	return w, nil
}

// readWhere parses a user's where for this ring. It refuses the newer forms while a node of the
// first release might have to repair by them.
func (s *selector) readWhere(text string) (where, error) {
	if text == "" {
		return nil, nil
	}
	s.ring.Self() // This brings the node's own route up to date.
	w, err := readWhere(text, s.ring.Clockwise(s.self))
	if err == nil && slices.ContainsFunc(w, func(c condition) bool { return !c.plain() }) {
		if err := s.ring.Require(levelRules); err != nil {
			return nil, fmt.Errorf(`the where has "|" or "!=": %w`, err)
		}
	}
	return w, err
}

func (c condition) checkLabels() error {
	if err := nodespec.CheckLabel("label in the where", c.label); err != nil {
		return err
	}
	for value := range c.each() {
		if err := nodespec.CheckLabel("value of "+c.label, value); err != nil {
			return err
		}
	}
	return nil
}

func (c condition) each() iter.Seq[string] { return strings.SplitSeq(c.values, "=") }

// plain reports whether the condition is an equality, which every version understands.
func (c condition) plain() bool { return !c.negated && !strings.Contains(c.values, "=") }

// allows reports whether a node with a value of the label meets the condition. The value is empty
// for a node that lacks the label.
func (c condition) allows(value string) bool {
	for listed := range c.each() {
		if listed == value {
			return !c.negated
		}
	}
	return c.negated
}

// String returns the where as a user writes it.
func (w where) String() string {
	parts := make([]string, len(w))
	for i, c := range w {
		operator := "="
		if c.negated {
			operator = "!="
		}
		parts[i] = c.label + operator + strings.ReplaceAll(c.values, "=", "|")
	}
	return strings.Join(parts, ",")
}

// stored returns the where as parseWhere reads it.
func (w where) stored() string {
	parts := make([]string, len(w))
	for i, c := range w {
		operator := "="
		if c.negated {
			operator = "=out="
		} else if !c.plain() {
			operator = "=in="
		}
		parts[i] = c.label + operator + c.values
	}
	return strings.Join(parts, ",")
}

// displayWhere returns a stored where as a user writes it. It leaves other text as it is.
func displayWhere(stored string) string {
	if w, err := parseWhere(stored); err == nil {
		return w.String()
	}
	return stored
}

// and returns a where that requires both. It adds only the conditions that w does not imply.
func (w where) and(other where) where {
	w = slices.Clip(w)
	for _, c := range other {
		if !w.impliesCondition(c) {
			w = append(w, c)
		}
	}
	return w
}

// implies reports whether other allows every node that w allows, whichever nodes there are.
func (w where) implies(other where) bool {
	return !slices.ContainsFunc(other, func(c condition) bool { return !w.impliesCondition(c) })
}

func (w where) impliesCondition(c condition) bool {
	// Any value on which the two differ is listed in c or in w, unless both allow unlisted ones.
	// The empty value stands for those.
	differsOn := func(value string) bool {
		return !c.allows(value) && !slices.ContainsFunc(w, func(own condition) bool { return own.label == c.label && !own.allows(value) })
	}
	for _, listing := range append(where{c, {label: c.label}}, w...) {
		for value := range listing.each() {
			if listing.label == c.label && differsOn(value) {
				return false
			}
		}
	}
	return true
}

// droppedBy returns a replaced version's stored where, as a user writes it, if the new version's
// allows a node that it did not. Otherwise it returns the empty string.
func droppedBy(next where, replaced string) string {
	if old, err := parseWhere(replaced); err == nil && next.implies(old) {
		return ""
	}
	return displayWhere(replaced)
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
	return !slices.ContainsFunc(w, func(c condition) bool { return !c.allows(c.of(n)) })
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
		values, met := map[string]bool{}, false
		for n := range nodes {
			if !n.Gone {
				values[c.of(n)], met = true, met || c.allows(c.of(n))
			}
		}
		if met {
			continue
		}
		delete(values, "")
		if len(values) == 0 {
			return michord.ErrNoMatch.Errorf("no node matches %s: none has a %s", w, c.label)
		}
		return michord.ErrNoMatch.Errorf("no node matches %s: the nodes' values of %s are %s", w, c.label, abridge(slices.Sorted(maps.Keys(values))))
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
