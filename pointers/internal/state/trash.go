package state

import (
	"context"

	"github.com/michord/michord/internal/disk"
	"github.com/michord/michord/internal/formats/codec"
)

// TrashBucket has a key for each segment whose rows are still to be deleted. A segment is
// added to it in the same write that gives the segment up, so a crash leaks no rows.
const TrashBucket = "trash"

// DeleteBatchRows bounds the rows that DeleteSegment looks at for one write.
const DeleteBatchRows = 1024

func AddToTrash(b *disk.Batch, s Segment) { b.Put(TrashBucket, codec.Encode(s), []byte{1}) }

func RemoveFromTrash(b *disk.Batch, s Segment) { b.Delete(TrashBucket, codec.Encode(s)) }

// DeleteSegment deletes a segment's rows, and then takes it out of the trash. It spares the
// rows of other segments in the same bucket.
func DeleteSegment(ctx context.Context, db *disk.DB, s Segment) error {
	for from, more := RowKey(""), true; more; {
		if err := ctx.Err(); err != nil {
			return err
		}
		var b disk.Batch
		seen := 0
		more = false
		err := db.ScanUndamaged(s.Bucket, []byte(from), func(key, _ []byte) bool {
			from = RowKey(key)
			if more = seen == DeleteBatchRows; more {
				return false
			}
			if seen++; from.Check() != nil || s.Span.Contains(from.RingID()) {
				b.Delete(s.Bucket, []byte(from))
			}
			return true
		})
		if err != nil {
			return err
		}
		if !more {
			RemoveFromTrash(&b, s)
		}
		if err := db.Write(&b); err != nil {
			return err
		}
	}
	return nil
}
