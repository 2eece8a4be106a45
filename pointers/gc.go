package pointers

import (
	"context"
	"errors"
	"maps"
	"slices"
	"strings"

	"github.com/michord/michord/internal/disk"
	"github.com/michord/michord/internal/formats/codec"
	"github.com/michord/michord/pointers/internal/state"
)

// emptyTrash deletes the rows of the segments in the trash.
func (h *Host) emptyTrash(ctx context.Context) {
	if err := h.checkOwnRecords(); err != nil {
		h.cfg.Fail(err)
		return
	}
	trash, err := h.listTrash()
	for _, s := range trash {
		err = errors.Join(err, state.DeleteSegment(ctx, h.cfg.DB, s))
	}
	if ctx.Err() == nil {
		h.trashAlarm.Note(errors.Join(err, h.dropDamagedBuckets()))
	}
}

// dropDamagedBuckets deletes the damaged buckets that no replica uses any more, since damaged
// rows cannot be deleted one by one. Damage to the trash itself is accepted, because it only
// wastes room.
func (h *Host) dropDamagedBuckets() error {
	damaged := h.cfg.DB.Damaged()
	if len(damaged) == 0 {
		return nil
	}
	h.replicas.mu.RLock() // A snapshot's bucket is in receiving until a saved state names it.
	used := slices.Collect(maps.Values(h.replicas.receiving))
	states, err := h.savedReplicas()
	h.replicas.mu.RUnlock()
	if err != nil {
		return err
	}
	for _, s := range states {
		for _, sh := range s.Segments {
			used = append(used, sh.Bucket)
		}
	}
	var b disk.Batch
	for _, bucket := range damaged {
		if bucket == state.TrashBucket {
			b.AcceptLoss(bucket)
		} else if strings.HasPrefix(bucket, state.SegmentBucketPrefix) && !slices.Contains(used, bucket) {
			b.Drop(bucket)
		}
	}
	return h.cfg.DB.Write(&b)
}

// listTrash returns the segments in the trash. It leaves out those that a snapshot is filling,
// which are there only in case of a crash.
func (h *Host) listTrash() (list []state.Segment, err error) {
	h.replicas.mu.RLock() // No segment may be listed here and then put to use.
	defer h.replicas.mu.RUnlock()
	var damaged error
	err = h.cfg.DB.ScanUndamaged(state.TrashBucket, nil, func(key, _ []byte) bool {
		var s state.Segment
		if s, damaged = codec.Decode[state.Segment](key); damaged != nil {
			return false
		}
		for _, filling := range h.replicas.receiving {
			if filling == s.Bucket {
				return true
			}
		}
		list = append(list, s)
		return true
	})
	return list, errors.Join(err, damaged)
}
