package disk

import (
	"errors"

	"github.com/michord/michord/internal/crew"
)

// ErrDamaged matches the error of a read that reaches a gap, which is a range of
// keys in which rows may have been lost, and that of a database that cannot be used.
var ErrDamaged = errors.New("the database is damaged")

// Damaged lists the buckets that have a gap. Rows of format 2 have no checksums,
// so none is ever found.
func (db *DB) Damaged() []string { return nil }

// NotifyDamage rings bell whenever a bucket joins the list of Damaged.
func (db *DB) NotifyDamage(crew.Bell) {}

// Salvage is Scan, but passes over gaps.
func (db *DB) Salvage(bucket string, from []byte, visit func(key, value []byte) bool) error {
	return db.Scan(bucket, from, visit)
}

// AcceptLoss closes a bucket's gaps: what was lost in them is absent for good.
func (b *Batch) AcceptLoss(string) {}
