package placelab

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/bodyio/whole"
	"github.com/michord/michord/internal/redir"
)

// maxBatchReadings keeps a batch under maxObjectBytes, even if every reading is of a different
// beacon.
const maxBatchReadings = 10_000

// batch is a set of submitted readings, stored as one object until they have been applied. It
// serves as a write-ahead log entry. Any service may crash or stall between any two calls to the
// store, and these invariants still hold:
//
//  1. An acknowledged reading is never lost. Submit succeeds only after the batch is durable. The
//     batch is deleted only after the records and the index have its readings (doRound).
//  2. A reading counts once, however often it is applied. A record holds a set of readings, and
//     merging is a union that does not depend on order (latestOf). Records change only by
//     compare-and-swap (mergeReadings), so concurrent merges cannot overwrite each other.
//  3. Any service may apply any batch, even while another does. That follows from 2. So a batch
//     needs no lock, and routing it to a mapper only avoids contention: a wrong or dead mapper
//     costs time, never correctness.
//  4. Every batch is applied in the end, provided that some service runs. Its submitter watches
//     it, and takes over if the mapper does not act (awaitBatch). If the submitter dies too, a
//     sweep of the inboxes finds it (batch_sweep.go).
//  5. The index converges on the records. A record lists the former locations at which the index
//     may still have the beacon (record.Trail), and whoever writes the index then checks that the
//     record has not changed (syncIndex). A periodic refresh fixes what is left if a writer
//     stalls and then dies before that check (index_refresh.go).
type batch struct {
	Format   int                    `cbor:"1,keyasint"`
	Readings map[ID][]storedReading `cbor:"2,keyasint"`
}

// batchRef identifies a stored batch. Its key is inboxPrefix followed by
// INBOX/MILLISECONDS-RANDOM, so a listing gives all of these fields.
type batchRef struct {
	key string
	// inbox is the ID of the mapper to which the batch was sent or, if there was none, of its
	// submitter.
	inbox   redir.ID
	written time.Time
	bytes   int64
}

func newBatchRef(inbox redir.ID, bytes int) batchRef {
	now := time.Now()
	return batchRef{fmt.Sprintf("%s%s/%013d-%s", inboxPrefix, inbox, now.UnixMilli(), rand.Text()), inbox, now, int64(bytes)}
}

// parseBatchRef reads a batchRef from a listing. It reports false for an object that is not
// named like a batch.
func parseBatchRef(p michord.Pointer) (batchRef, bool) {
	hex, rest, _ := strings.Cut(strings.TrimPrefix(p.Key, inboxPrefix), "/")
	digits, _, _ := strings.Cut(rest, "-")
	inbox, badInbox := strconv.ParseUint(hex, 16, 64)
	millis, badTime := strconv.ParseInt(digits, 10, 64)
	return batchRef{p.Key, redir.ID(inbox), time.UnixMilli(millis), p.Size}, badInbox == nil && badTime == nil
}

// readBatch reads a batch. It returns michord.ErrNotFound if the batch has been finished.
func (s *Service) readBatch(ctx context.Context, t batchRef) (b batch, err error) {
	err = whole.Retry(ctx, func() error {
		body, _, err := whole.Get(ctx, s.store, t.key, maxObjectBytes)
		if err == nil {
			b, err = whole.Decode[batch](t.key, body, format)
		}
		return err
	})
	return b, err
}

func (s *Service) deleteBatch(ctx context.Context, t batchRef) error {
	return whole.Retry(ctx, func() error {
		if err := s.store.Delete(ctx, t.key, michord.DeleteOptions{}); !errors.Is(err, michord.ErrNotFound) {
			return err
		}
		return nil
	})
}
