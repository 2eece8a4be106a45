package placer

import (
	"fmt"
	"maps"
	"slices"

	"github.com/dustin/go-humanize/english"

	"github.com/michord/michord/ring"
)

// Condition is the state of the copies that one node answers for.
type Condition struct {
	// Problems make the ring unhealthy. Warnings are what it cannot help.
	Problems []string `cbor:"1,keyasint,omitempty"`
	Warnings []string `cbor:"2,keyasint,omitempty"`
	// Sole counts, for a holder, the objects of which it has the only copy that
	// can be read. Unsure means that the counts are not up to date.
	Sole   map[ring.ID]int `cbor:"3,keyasint,omitempty"`
	Unsure bool            `cbor:"4,keyasint,omitempty"`
	// Damaged counts this node's own copies that are known to be damaged. Their arcs'
	// leaders count them as sound.
	Damaged int `cbor:"5,keyasint,omitempty"`
}

// Condition reports on the objects of the arcs that this node leads, and on its
// own copies.
func (p *Placer) Condition() (c Condition) {
	name, led := p.cfg.Ring.Name(p.self), p.cfg.Replicas.Leading()
	if c.Damaged = len(p.cfg.Objects.Damaged()); c.Damaged > 0 {
		c.Problems = append(c.Problems, fmt.Sprintf("%s has damaged copies of %s", name, objectCount(c.Damaged)))
	}
	if paths := p.cfg.Objects.OrphanFiles(); len(paths) > 0 {
		c.Warnings = append(c.Warnings, fmt.Sprintf("%s has %s with no header, which it can neither serve nor reclaim: %s",
			name, english.Plural(len(paths), "file", ""), some(paths)))
	}
	s := &p.survey
	s.mu.Lock()
	defer s.mu.Unlock()
	needed, hopeful := p.outdated(led)
	c.Sole, c.Unsure = maps.Clone(s.sole), needed || s.walking || s.miscounted || s.long.replacing()
	if needed || hopeful || s.walking || len(s.queued) > 0 || s.long.busy() {
		s.wake.Fire()
		c.Problems = append(c.Problems, name+" is checking and repairing the copies of its arc's objects")
	}
	say := func(list *[]string, n int, what string) {
		if n > 0 {
			*list = append(*list, fmt.Sprintf("%s in the arc of %s: %s", objectCount(n), name, what))
		}
	}
	for holder, n := range s.exposed {
		say(&c.Problems, n, "a copy is on "+holder+", which does not answer")
	}
	say(&c.Problems, s.fates[unreadable], "no holder that answers has a copy: "+some(s.unreadable))
	say(&c.Problems, s.fates[failed], "a copy is still to be made")
	say(&c.Problems, s.fates[stranded], "a copy is on a node that is leaving, or is outside its where, and no other can take it")
	say(&c.Warnings, s.fates[cramped], "short of copies, for want of room")
	say(&c.Warnings, s.fates[wanting], "short of copies, for want of nodes")
	unmet := s.required.byWarning()
	for _, warning := range slices.Sorted(maps.Keys(unmet)) {
		say(&c.Warnings, unmet[warning], warning)
	}
	slices.Sort(c.Problems)
	return c
}

func objectCount(n int) string { return english.Plural(n, "object", "") }

// maxExamples bounds the keys that a message quotes.
const maxExamples = 3

func quote(key string) string { return fmt.Sprintf("%.100q", key) }
