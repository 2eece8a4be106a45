package repair

import (
	"context"
	"errors"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/tasks"
	"github.com/michord/michord/pointers"
)

// Rules is what repair needs to know of the ring's rules. An object has escaped them if it was put
// after a rule was set, by a node that had not heard of the rule.
type Rules interface {
	// Required returns the where that a record should have, if it has escaped a rule. It does not
	// block.
	Required(key string, r *pointers.Record) (where string, escaped bool)
	// Enforce commits an entry that has been given that where. It moves an inline body to holders
	// within the where, and leaves any other body where it is. It returns ErrNoMatch, and changes
	// nothing, if no node meets the where.
	Enforce(ctx context.Context, e pointers.Entry) error
}

// Rescan has the arcs that this node leads scanned again soon. It does not block.
func (r *Repairer) Rescan() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.results.rescanWithin(0)
}

func (r *Repairer) required(key string, record *pointers.Record) (where string, escaped bool) {
	if r.cfg.Rules == nil || record == nil {
		return "", false
	}
	return r.cfg.Rules.Required(key, record)
}

// enforceRules corrects the where of each entry that has escaped a rule, in its pointer and in its
// job. Holders that are outside the new where are then replaced like any that are misplaced.
func (r *Repairer) enforceRules(ctx context.Context, entries []pointers.Entry, jobs []job) {
	var escaped []pointers.Entry
	for _, e := range entries {
		if where, ok := r.required(e.Key, &e.Record); ok {
			e.Record.Where = where
			escaped = append(escaped, e)
		}
	}
	failures := tasks.Map(escaped, fanOut, func(e pointers.Entry) error { return r.cfg.Rules.Enforce(ctx, e) })
	corrected := map[string]string{}
	for i, e := range escaped {
		switch err := failures[i]; {
		case err == nil:
			corrected[e.Key] = e.Record.Where
		case errors.Is(err, michord.ErrNoMatch):
			r.noteOutsideRules(e.Key)
		case isNoSpace(err):
			r.noteOutcome(job{entry: e}, cannotMove)
		default:
			r.noteOutcome(job{entry: e}, failed)
		}
	}
	for i, j := range jobs {
		if where, ok := corrected[j.entry.Key]; ok {
			jobs[i].entry.Record.Where = where
		}
	}
}

// noteOutsideRules records an object that no node can take within the rules, and schedules the scan
// that tries it again.
func (r *Repairer) noteOutsideRules(key string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	res := &r.results
	res.outsideRules++
	if len(res.outsideRulesKeys) < maxExamples {
		res.outsideRulesKeys = append(res.outsideRulesKeys, quote(key))
	}
	res.rescanWithin(maxRescanPause)
}
