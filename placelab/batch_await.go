package placelab

import (
	"context"
	"errors"
	"strings"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/bodyio/whole"
	"github.com/michord/michord/internal/redir"
	"github.com/michord/michord/internal/tasks"
)

const (
	// awaitBatch polls for its batch, with pauses that double from the least to the most.
	minPollPause, maxPollPause = 50 * time.Millisecond, time.Second
	// renotifyAfter is how soon a mapper is notified again, in case its first attempt failed.
	renotifyAfter = 5 * time.Second
	// takeOverAfter is the age at which a batch is no longer left to the service that should have
	// applied it.
	takeOverAfter = time.Minute
	// maxAwaitTime is how long awaitBatch retries while the store is unavailable. After that the
	// batch is left to the sweeps.
	maxAwaitTime = 2 * time.Minute
)

// awaitBatch returns once a batch has been applied, which shows in its deletion. It notifies
// whichever mapper is now responsible for the inbox. It applies the batch itself if it is that
// mapper, if there is none, or if the batch is older than takeOverAfter.
func (s *Service) awaitBatch(ctx context.Context, t batchRef) error {
	var notified redir.ID
	var notifiedAt time.Time
	for pause := minPollPause; ; pause = min(2*pause, maxPollPause) {
		mapper, found, _ := s.mappers.View().Lookup(ctx, t.inbox)
		if age := time.Since(t.written); !found || mapper == s.id || age >= takeOverAfter {
			err := s.finish(ctx, t)
			transient := errors.Is(err, michord.ErrUnavailable) || errors.Is(err, michord.ErrUncertain)
			if !transient || age >= maxAwaitTime {
				s.warn("readings are left in an inbox for later", err)
				return err
			}
		} else if (mapper != notified || time.Since(notifiedAt) >= renotifyAfter) && s.notify(ctx, mapper) == nil {
			notified, notifiedAt = mapper, time.Now()
		}
		if !tasks.Sleep(ctx, pause) {
			return whole.ContextError(ctx)
		}
		if _, err := s.store.Stat(ctx, t.key, michord.StatOptions{}); errors.Is(err, michord.ErrNotFound) {
			return nil
		}
	}
}

func notifyKey(mapper redir.ID) string { return notifyPrefix + mapper.String() }

// notify tells a mapper that its inbox has work, by rewriting an empty object, which its key
// calls a bell. The mapper polls that object's generation, which is far cheaper than listing
// the inbox. A lost notification only delays the work until the next sweep.
func (s *Service) notify(ctx context.Context, mapper redir.ID) error {
	_, err := s.store.Put(ctx, notifyKey(mapper), strings.NewReader(""), michord.PutOptions{TTL: takeOverAfter})
	return err
}
