package pointers

import (
	"github.com/michord/michord/pointers/internal/state"
)

// Leadership identifies this node's leadership of an arc, from one election or change of span
// to the next. Two are equal only if no other leader has come between them. It is plumbing for
// package placer.
type Leadership struct {
	group         state.GroupID
	term, version uint64
}

// Leading lists the arcs that this node leads.
func (h *Host) Leading() (led []Leadership) {
	for _, r := range h.replicas.all() {
		if a, role := r.current(); role.leading && !a.Frozen {
			led = append(led, Leadership{r.group, role.leaderTerm, a.Version})
		}
	}
	return led
}

// Walk visits the entries of an arc that this node leads, in key order, a page at a time and
// without inline bodies. It ends early, with no error, if that leadership ends.
func (h *Host) Walk(led Leadership, visit func([]Entry) bool) (err error) {
	r := h.replicas.get(led.group)
	for from, to := state.PointerRows, state.UserRowsEnd; from < to; {
		var entries []Entry
		if r == nil || !r.whileLed(led, func() { entries, from, err = r.machine.Entries(from, to, state.PageRows/4) }) {
			return nil
		}
		if r.reportDamage(err); err != nil || !visit(entries) {
			return err
		}
	}
	return nil
}

func (r *replica) whileLed(led Leadership, look func()) bool {
	r.mu.RLock()
	defer r.mu.RUnlock()
	still := r.role.leading && !r.role.unavailable && r.role.leaderTerm == led.term && r.machine.Arc.Version == led.version
	if still {
		look()
	}
	return still
}
