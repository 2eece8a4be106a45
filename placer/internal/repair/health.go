package repair

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/dustin/go-humanize/english"

	"github.com/michord/michord"
	"github.com/michord/michord/pointers"
	"github.com/michord/michord/ring"
)

// Health is the state of the copies that one node is responsible for. It is sent between nodes.
type Health struct {
	// Problems make the ring unhealthy. Warnings are what it cannot put right with the nodes that
	// it has. Both are for people.
	Problems []string `cbor:"1,keyasint,omitempty"`
	Warnings []string `cbor:"2,keyasint,omitempty"`
	// SoleCopies counts, for each holder, the objects of which it has the only copy that can be
	// read.
	SoleCopies map[ring.ID]int `cbor:"3,keyasint,omitempty"`
	// Outdated means that those counts cannot be relied on.
	Outdated bool `cbor:"4,keyasint,omitempty"`
	// Damaged counts this node's own copies that are known to be damaged. Their arcs' leaders
	// count them as undamaged.
	Damaged int `cbor:"5,keyasint,omitempty"`
}

// Health reports on the objects of the arcs that this node leads, and on its own damaged copies.
func (r *Repairer) Health() (h Health) {
	name, led := r.cfg.Ring.Name(r.cfg.Self), r.cfg.Replicas.Leading()
	h.Damaged = len(r.cfg.Objects.Damaged())
	if h.Damaged > 0 {
		h.Problems = append(h.Problems, fmt.Sprintf("%s has damaged copies of %s", name, objectCount(h.Damaged)))
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	res := &r.results
	needed, useful := r.wantsScan(led)
	h.SoleCopies = maps.Clone(res.soleCopies)
	h.Outdated = needed || r.busy || res.undercounted || r.backlog.hasLacking()
	if needed || useful || r.busy || len(r.queued) > 0 || r.backlog.workers > 0 {
		r.wake.Fire()
		h.Problems = append(h.Problems, name+" is checking and repairing the copies of its arc's objects")
	}
	say := func(list *[]string, n int, what string) {
		if n > 0 {
			*list = append(*list, fmt.Sprintf("%s in the arc of %s: %s", objectCount(n), name, what))
		}
	}
	for holder, n := range res.onLostHolder {
		say(&h.Problems, n, "a copy is on "+holder+", which does not answer")
	}
	say(&h.Problems, res.outcomes[unreadable], "no holder that answers has a copy: "+strings.Join(res.unreadableKeys, ", "))
	say(&h.Problems, res.outcomes[failed], "a copy is still to be made")
	say(&h.Problems, res.outcomes[cannotMove], "a copy is on a node that is leaving, or is outside its where, and no other can take it")
	say(&h.Problems, res.outsideRules, "no node meets both the put's where and the rules, so put again or delete: "+strings.Join(res.outsideRulesKeys, ", "))
	say(&h.Warnings, res.outcomes[noSpace], "short of copies, for want of room")
	say(&h.Warnings, res.outcomes[noCandidates], "short of copies, for want of nodes")
	unmet := res.required.byWarning()
	for _, warning := range slices.Sorted(maps.Keys(unmet)) {
		say(&h.Warnings, unmet[warning], warning)
	}
	slices.Sort(h.Problems)
	return h
}

// Stats counts the objects in the arcs that one node leads, and its repairs.
type Stats struct {
	// Short counts the objects with fewer live holders than were asked for, and Unreadable those
	// of which no live holder has a copy.
	Short, Unreadable int
	// These count the work of repair since the node started.
	CopiesMade, BytesCopied, RepairsFailed uint64
}

// Stats returns the current counts. It sends no message and does not read the disk.
func (r *Repairer) Stats() Stats {
	r.mu.Lock()
	defer r.mu.Unlock()
	res := &r.results
	return Stats{
		Short: max(res.short, res.shortBefore, 0), Unreadable: max(res.outcomes[unreadable], res.unreadableBefore),
		CopiesMade: r.copiesMade, BytesCopied: r.bytesCopied, RepairsFailed: r.repairsFailed,
	}
}

// CountLost counts the objects in the whole ring that are beyond repair because all their holders
// are gone, and quotes the first few keys.
func (r *Repairer) CountLost(ctx context.Context, gone func(ring.ID) bool) (count int, examples []string, err error) {
	remains := func(id ring.ID) bool { return !gone(id) }
	err = eachPointer(ctx, r.cfg.Pointers, func(e pointers.Entry) {
		if e.Record.Inline() || slices.ContainsFunc(e.Record.Holders, remains) {
			return
		}
		count++
		if len(examples) < maxExamples {
			examples = append(examples, quote(e.Key))
		}
	})
	if err != nil {
		return 0, nil, err
	}
	return count, examples, nil
}

// eachPointer visits every pointer in the ring, in the order of their keys.
func eachPointer(ctx context.Context, router *pointers.Router, visit func(pointers.Entry)) error {
	for after := ""; ; {
		entries, more, err := router.List(ctx, "", after, 8*michord.MaxListLimit)
		if err != nil {
			return err
		}
		for _, e := range entries {
			visit(e)
			after = e.Key
		}
		if !more {
			return nil
		}
	}
}

// maxExamples bounds the keys that a message quotes.
const maxExamples = 3

func quote(key string) string { return fmt.Sprintf("%.100q", key) }

func objectCount(n int) string { return english.Plural(n, "object", "") }
