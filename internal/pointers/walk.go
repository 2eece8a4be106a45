package pointers

// Led is an arc that this node leads, from one election or change of span to
// the next. Two are equal only if no other leader has come between them.
type Led struct {
	group         groupID
	term, version uint64
}

// Leading lists the arcs that this node leads.
func (k *Keeper) Leading() (led []Led) {
	for _, r := range k.all() {
		if a, s := r.view(); s.leading && !a.Frozen {
			led = append(led, Led{r.group, s.ledTerm, a.Version})
		}
	}
	return led
}

// Walk visits the entries of a led arc in key order, a page at a time and
// without inline bodies. It ends early, with no error, if the arc is no longer so led.
func (k *Keeper) Walk(led Led, visit func([]Entry) bool) (err error) {
	r := k.replica(led.group)
	for from, to := pointerRows, pointerRows.beyond(); from < to; {
		var entries []Entry
		if r == nil || !r.whileLed(led, func() { entries, from, err = r.entries(from, to, pageRows/4) }) {
			return nil
		}
		if r.reportDamage(err); err != nil || !visit(entries) {
			return err
		}
	}
	return nil
}

func (r *replica) whileLed(led Led, look func()) bool {
	r.mu.RLock()
	defer r.mu.RUnlock()
	still := r.leading && !r.gone && r.ledTerm == led.term && r.arc.Version == led.version
	if still {
		look()
	}
	return still
}
