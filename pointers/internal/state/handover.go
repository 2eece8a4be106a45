package state

import (
	"slices"
)

// HandoverStep is one step of an attempt by the previous arc, the sender, to hand itself over
// to this one. An attempt is a step with Begin, any number with Rows, and one with Finish.
// From feature level 2 on, the last rows may come together with Finish.
//
// The receiver keeps incoming rows in a segment that it does not serve. It extends its span
// only at Finish, which the sender sends only once it has frozen. It accepts a step only if it
// has applied every earlier step of the same attempt, so it never serves an incomplete copy.
type HandoverStep struct {
	// Attempt is a random number that all the steps of one attempt share.
	Attempt uint64 `cbor:"1,keyasint"`
	// Begin is the sender's state at the start. It replaces any attempt in progress.
	Begin *Arc  `cbor:"2,keyasint,omitempty"`
	Rows  []Row `cbor:"3,keyasint,omitempty"`
	// Finish is the sender's final state, after it has frozen.
	Finish *Arc `cbor:"4,keyasint,omitempty"`
	// Number counts the steps since Begin. A delayed duplicate of Begin may make the receiver
	// discard the rows that it has so far, and the count is what reveals that.
	Number uint64 `cbor:"5,keyasint,omitempty"`
}

// applyHandoverStep reports whether the step was accepted, now or earlier.
func (m *Machine) applyHandoverStep(h HandoverStep) bool {
	a := &m.Arc
	current := a.Incoming != nil && a.Incoming.Attempt == h.Attempt
	switch {
	case current && h.Number <= a.Incoming.Steps: // The step is a retry of one that was applied.
	case h.Begin != nil:
		if a.Frozen || !a.follows(*h.Begin) {
			return false
		}
		m.AbortIncoming()
		a.Revision++
		a.Incoming = &IncomingHandover{Attempt: h.Attempt, Span: h.Begin.Span}
		m.Rows.Segments = append(slices.Clone(m.Rows.Segments), NewSegment(h.Begin.Span))
	case !current || h.Number != a.Incoming.Steps+1:
		return false
	case h.Finish != nil && h.Finish.Span != a.Incoming.Span,
		slices.ContainsFunc(h.Rows, func(row Row) bool { return row.Key.Check() != nil || !a.Incoming.Span.Contains(row.Key.RingID()) }):
		return false
	default:
		a.Incoming = &IncomingHandover{Attempt: h.Attempt, Span: a.Incoming.Span, Steps: h.Number}
		for _, row := range h.Rows {
			m.Rows.Set(row.Key, row.Value)
		}
		if h.Finish != nil {
			a.extend(*h.Finish)
		}
	}
	return true
}

// AbortIncoming discards the hand-over that the arc is receiving, if any. That loses nothing,
// since the sender keeps its rows until the receiver has accepted Finish.
func (m *Machine) AbortIncoming() {
	if in := m.Arc.Incoming; in != nil {
		m.Rows.Discard(in.Span)
		m.Arc.Incoming = nil
	}
}

// extend makes a the owner of the span of the previous arc. It keeps the higher of each
// counter, so that none goes back for any key of either arc.
func (a *Arc) extend(over Arc) {
	a.Revision++
	a.Span.Start, a.Previous, a.Incoming = over.Span.Start, over.Previous, nil
	a.Version = max(a.Version, over.Version) + 1
	a.Generation = max(a.Generation, over.Generation)
	a.Horizon = max(a.Horizon, over.Horizon)
	a.Changed = max(a.Changed, over.Changed)
	a.Level = max(a.Level, over.Level)
}
