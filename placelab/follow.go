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
	// A follower looks for its batch after pauses that grow from the first to the last.
	firstPause, lastPause = 50 * time.Millisecond, time.Second
	// ringAgain is how soon it reminds a mapper, whose first try may have failed.
	ringAgain = 5 * time.Second
	// overdue is how long it leaves a batch to a mapper that is registered.
	overdue = time.Minute
	// followTime is how long it rides out an unavailable store. The sweeps go on after that.
	followTime = 2 * time.Minute
)

// follow sees a batch through. It rings for whichever mapper has the inbox now, and
// does the work itself if there is none, or that one does not get to it.
func (s *Service) follow(ctx context.Context, t ticket) error {
	var rungFor redir.ID
	var rungAt time.Time
	for pause := firstPause; ; pause = min(2*pause, lastPause) {
		mapper, found, _ := s.mappers.View().Lookup(ctx, t.inbox)
		if age := time.Since(t.written); !found || mapper == s.id || age >= overdue {
			err := s.finish(ctx, t)
			if passing := errors.Is(err, michord.ErrUnavailable) || errors.Is(err, michord.ErrUncertain); !passing || age >= followTime {
				s.warn("readings are left in an inbox for later", err)
				return err
			}
		} else if (mapper != rungFor || time.Since(rungAt) >= ringAgain) && s.ring(ctx, mapper) == nil {
			rungFor, rungAt = mapper, time.Now()
		}
		if !tasks.Sleep(ctx, pause) {
			return whole.GivenUp(ctx)
		}
		if _, err := s.store.Stat(ctx, t.key, michord.StatOptions{}); errors.Is(err, michord.ErrNotFound) {
			return nil
		}
	}
}

func bellKey(mapper redir.ID) string { return bellPrefix + mapper.String() }

// ring changes the generation of a mapper's bell, which is all that it says.
func (s *Service) ring(ctx context.Context, mapper redir.ID) error {
	_, err := s.store.Put(ctx, bellKey(mapper), strings.NewReader(""), michord.PutOptions{TTL: overdue})
	return err
}
