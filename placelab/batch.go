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

// maxBatchReadings keeps a batch under maxObjectBytes, even with one to a beacon.
const maxBatchReadings = 10_000

// batch is readings that were acknowledged. It is deleted only once the records
// and the index have them, so whoever finds it can finish it.
type batch struct {
	Format   int                  `cbor:"1,keyasint"`
	Readings map[ID][]keptReading `cbor:"2,keyasint"`
}

// ticket names a batch, whose key is inboxPrefix and INBOX/MILLISECONDS-RANDOM.
type ticket struct {
	key string
	// inbox is the mapper that the batch was sent to or, if there was none, its writer.
	inbox   redir.ID
	written time.Time
	bytes   int64
}

func newTicket(inbox redir.ID, bytes int) ticket {
	now := time.Now()
	return ticket{fmt.Sprintf("%s%s/%013d-%s", inboxPrefix, inbox, now.UnixMilli(), rand.Text()), inbox, now, int64(bytes)}
}

// ticketOf is false for an object that is not named like a batch.
func ticketOf(p michord.Pointer) (ticket, bool) {
	hex, rest, _ := strings.Cut(strings.TrimPrefix(p.Key, inboxPrefix), "/")
	digits, _, _ := strings.Cut(rest, "-")
	inbox, badInbox := strconv.ParseUint(hex, 16, 64)
	millis, badTime := strconv.ParseInt(digits, 10, 64)
	return ticket{p.Key, redir.ID(inbox), time.UnixMilli(millis), p.Size}, badInbox == nil && badTime == nil
}

// readBatch returns michord.ErrNotFound for one that is finished.
func (s *Service) readBatch(ctx context.Context, t ticket) (b batch, err error) {
	err = whole.Retry(ctx, func() error {
		body, _, err := whole.Get(ctx, s.store, t.key, maxObjectBytes)
		if err == nil {
			b, err = whole.Decode[batch](t.key, body, format)
		}
		return err
	})
	return b, err
}

func (s *Service) deleteBatch(ctx context.Context, t ticket) error {
	return whole.Retry(ctx, func() error {
		if err := s.store.Delete(ctx, t.key, michord.DeleteOptions{}); !errors.Is(err, michord.ErrNotFound) {
			return err
		}
		return nil
	})
}
