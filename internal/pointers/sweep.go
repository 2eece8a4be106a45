package pointers

import (
	"context"
	"errors"
	"maps"
	"slices"
	"strings"

	"github.com/michord/michord/internal/codec"
	"github.com/michord/michord/internal/disk"
)

// trashBucket has a key for each shelf whose rows are still to be deleted. A
// shelf goes there in the same write that gives it up.
const trashBucket = "trash"

const sweepBatch = 1024

func throwAway(b *disk.Batch, s shelf) { b.Put(trashBucket, codec.Encode(s), []byte{1}) }
func retrieve(b *disk.Batch, s shelf)  { b.Delete(trashBucket, codec.Encode(s)) }

// sweep empties the shelves in the trash.
func (k *Keeper) sweep(ctx context.Context) {
	if err := k.checkOwnRecords(); err != nil {
		k.cfg.Fail(err)
		return
	}
	trash, err := k.trash()
	for _, s := range trash {
		err = errors.Join(err, k.empty(ctx, s))
	}
	if ctx.Err() == nil {
		k.unswept.Note(errors.Join(err, k.dropDamagedBuckets()))
	}
}

// dropDamagedBuckets deletes the damaged buckets that no member uses any more, whose
// damaged rows cannot be deleted one by one. Damage to the trash costs only room.
func (k *Keeper) dropDamagedBuckets() error {
	damaged := k.cfg.DB.Damaged()
	if len(damaged) == 0 {
		return nil
	}
	k.mu.RLock() // a snapshot's bucket is in filling until a saved state names it
	used := slices.Collect(maps.Values(k.filling))
	states, err := k.savedReplicas()
	k.mu.RUnlock()
	if err != nil {
		return err
	}
	for _, s := range states {
		for _, sh := range s.Shelves {
			used = append(used, sh.Bucket)
		}
	}
	var b disk.Batch
	for _, bucket := range damaged {
		if bucket == trashBucket {
			b.AcceptLoss(bucket)
		} else if strings.HasPrefix(bucket, shelfPrefix) && !slices.Contains(used, bucket) {
			b.Drop(bucket)
		}
	}
	return k.cfg.DB.Write(&b)
}

// trash leaves out the shelves that a snapshot is filling. They are in the
// trash only in case of a crash.
func (k *Keeper) trash() (list []shelf, err error) {
	k.mu.RLock() // so that none is both read from the trash and then put to use
	defer k.mu.RUnlock()
	var damaged error
	err = k.cfg.DB.Salvage(trashBucket, nil, func(key, _ []byte) bool {
		var s shelf
		if s, damaged = codec.Decode[shelf](key); damaged != nil {
			return false
		}
		for _, filling := range k.filling {
			if filling == s.Bucket {
				return true
			}
		}
		list = append(list, s)
		return true
	})
	return list, errors.Join(err, damaged)
}

func (k *Keeper) empty(ctx context.Context, s shelf) error {
	for from, more := row(""), true; more; {
		if err := ctx.Err(); err != nil {
			return err
		}
		var b disk.Batch
		seen := 0
		more = false
		err := k.cfg.DB.Salvage(s.Bucket, []byte(from), func(key, _ []byte) bool {
			from = row(key)
			if more = seen == sweepBatch; more {
				return false
			}
			if seen++; from.check() != nil || s.Span.Contains(from.place()) {
				b.Delete(s.Bucket, []byte(from))
			}
			return true
		})
		if err != nil {
			return err
		}
		if !more {
			retrieve(&b, s)
		}
		if err := k.cfg.DB.Write(&b); err != nil {
			return err
		}
	}
	return nil
}
