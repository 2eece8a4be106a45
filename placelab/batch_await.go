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
	// If awaitBatch has to poll for its batch, its pauses double from the least to the most.
	minPollPause, maxPollPause = 50 * time.Millisecond, time.Second
	// mapperCheckInterval is how often it looks up the batch's mapper while it watches instead.
	mapperCheckInterval = renotifyAfter / 2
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
	// deletion is started only once the batch is left to another service.
	var deletion *keyWatch
	// present means that the last look found the batch, so the watch will report its deletion.
	present := false
	for pause := minPollPause; ; pause = min(2*pause, maxPollPause) {
		mapper, found, _ := s.mappers.View().Lookup(ctx, t.inbox)
		if age := time.Since(t.written); !found || mapper == s.id || age >= takeOverAfter {
			err := s.finish(ctx, t)
			transient := errors.Is(err, michord.ErrUnavailable) || errors.Is(err, michord.ErrUncertain)
			if !transient || age >= maxAwaitTime {
				s.warn("readings are left in an inbox for later", err)
				return err
			}
		} else {
			if deletion == nil {
				deletion = s.watchKey(ctx, t.key, michord.EventDelete)
				defer deletion.stop()
			}
			if (mapper != notified || time.Since(notifiedAt) >= renotifyAfter) && s.notify(ctx, mapper) == nil {
				notified, notifiedAt = mapper, time.Now()
			}
		}
		switch {
		case deletion == nil:
			tasks.Sleep(ctx, pause)
		case !present || !deletion.live.Load():
			deletion.wait(ctx, pause)
		case !deletion.wait(ctx, mapperCheckInterval) && ctx.Err() == nil:
			continue
		}
		if ctx.Err() != nil {
			return whole.ContextError(ctx)
		}
		_, err := s.store.Stat(ctx, t.key, michord.StatOptions{})
		if present = err == nil; errors.Is(err, michord.ErrNotFound) {
			return nil
		}
	}
}

func notifyKey(mapper redir.ID) string { return notifyPrefix + mapper.String() }

// notify tells a mapper that its inbox has work, by rewriting an empty object, which its key
// calls a bell. The mapper watches or polls that object, which is far cheaper than listing
// the inbox. A lost notification only delays the work until the next sweep.
func (s *Service) notify(ctx context.Context, mapper redir.ID) error {
	_, err := s.store.Put(ctx, notifyKey(mapper), strings.NewReader(""), michord.PutOptions{TTL: takeOverAfter})
	return err
}
