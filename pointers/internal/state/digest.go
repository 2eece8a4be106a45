package state

import (
	"crypto/sha256"

	"github.com/michord/michord/internal/formats/codec"
)

// RowRange is the rows in [From, To).
type RowRange struct {
	From RowKey `cbor:"1,keyasint"`
	To   RowKey `cbor:"2,keyasint"`
}

// ComparedRows are the rows that must be the same on all members: the expiries and the
// pointers. Receipts are left out, because each member prunes them at its own pace.
var ComparedRows = RowRange{From: ExpiryRows, To: PointerRows.PrefixEnd()}

// Digest is a hash of part of one member's state, as it was at the log entry Index.
type Digest struct {
	Index uint64   `cbor:"1,keyasint"`
	Sum   [32]byte `cbor:"2,keyasint"`
}

// ComputeDigest verifies and hashes a range of rows, together with the arc's span and
// counters.
func (m *Machine) ComputeDigest(index uint64, rows RowRange) (Digest, error) {
	sum := sha256.New()
	sum.Write(codec.Encode(Arc{Span: m.Arc.Span, Generation: m.Arc.Generation, Horizon: m.Arc.Horizon}))
	for p := (RowPage{Next: rows.From, More: true}); p.More; {
		var err error
		if p, err = m.Rows.Scan(m.Arc.Span, p.Next, rows.To, PageRows); err == nil {
			err = CheckRows(p.Rows)
		}
		if err != nil {
			return Digest{}, err
		}
		for _, row := range p.Rows {
			sum.Write(codec.Encode(row))
		}
	}
	return Digest{Index: index, Sum: [32]byte(sum.Sum(nil))}, nil
}
