package state

import (
	"slices"

	"github.com/michord/michord/ring"
)

// Reference is a holder's question: does the pointer of Key name me as a holder of Body?
type Reference struct {
	Key  string   `cbor:"1,keyasint"`
	Body [16]byte `cbor:"2,keyasint"`
	// Stamp is the stamp of the latest write that might name this holder. Before a put or a move
	// names a holder, it records its stamp with that holder's copy.
	Stamp int64 `cbor:"3,keyasint"`
	// Published means that the body's put is known to have been committed.
	Published bool `cbor:"4,keyasint,omitempty"`
}

// ReferenceState is an arc's answer to a [Reference]. Its numbers are sent between nodes.
type ReferenceState uint8

const (
	// Undecided means that a write in flight may yet name the holder, or that the arc could not be
	// asked.
	Undecided ReferenceState = iota
	// Referenced means that the pointer names the holder.
	Referenced
	// Unreferenced means that the pointer does not name the holder, and that no write with the
	// reference's stamp or an earlier one can change that. Once true, it stays true.
	Unreferenced
	// MovedAway means that the pointer names the body but not the holder, and that only a move in
	// flight can change that.
	MovedAway

	// WrongArc means that the key belongs to another arc.
	WrongArc
)

// CheckReference answers a holder's question from this machine's rows.
func (m *Machine) CheckReference(holder ring.ID, ref Reference) (ReferenceState, error) {
	if !m.Arc.Serves(ring.KeyID(ref.Key)) {
		return WrongArc, nil
	}
	r, err := m.Record(ref.Key)
	if err != nil {
		return Undecided, err
	}
	current := r != nil && r.Body == ref.Body
	switch {
	case current && slices.Contains(r.Holders, holder):
		return Referenced, nil
	case ref.Stamp <= m.Arc.Horizon:
		// No write that might name the holder can be applied any more.
		return Unreferenced, nil
	case current:
		return MovedAway, nil
	case ref.Published:
		// The body has been replaced or deleted. Its put is applied only once, and a move
		// needs the current generation, so it cannot come back.
		return Unreferenced, nil
	}
	// A receipt shows that the put was refused, or was applied and has been replaced since.
	receipt, err := m.Rows.Get(ReceiptRow(ref.Stamp, ref.Body, ref.Key))
	if receipt != nil {
		return Unreferenced, nil
	}
	return Undecided, err
}
