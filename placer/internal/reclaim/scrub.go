package reclaim

import (
	"context"
	"errors"
	"log/slog"
	"time"

	"github.com/michord/michord/internal/disk"
	"github.com/michord/michord/internal/tasks"
	"github.com/michord/michord/internal/tasks/alarm"
	"github.com/michord/michord/objects"
)

const (
	// firstScrubAfter is how long after the node's start the first pass begins.
	firstScrubAfter = 10 * time.Second
	// A pass reads at scrubRate bytes a second. The scrubber then rests for scrubRest times as
	// long as the pass took, and for at least scrubPause.
	scrubRate  = 4 << 20
	scrubRest  = 5
	scrubPause = time.Minute
	// scrubSeek is the least that a read counts for, in bytes, to allow for opening the body.
	scrubSeek = 32 << 10
	// scrubStep is how much is read between two sleeps, since each sleep wakes the process.
	scrubStep = 1 << 20
)

// scrubCursor is how far the current pass has come. With it, a node that restarts often still
// gets through all that it holds.
const scrubCursor = disk.Setting[objects.ID]("scrub")

// Scrubber reads every copy held here, again and again, to find damage before the other copies
// have it too. The store reports what it finds, and package repair replaces the copy.
type Scrubber struct {
	DB      *disk.DB
	Objects *objects.Store
	Log     *slog.Logger
}

// Run scrubs until ctx ends.
func (s Scrubber) Run(ctx context.Context) {
	trouble := alarm.New(s.Log, "cannot check every copy on this node's disk", "every copy on this node's disk is checked again")
	sinceSleep := 0 // bytes
	throttle := func(bytes int) error {
		sinceSleep += max(bytes, scrubSeek)
		if sinceSleep >= scrubStep {
			sinceSleep -= scrubStep
			tasks.Sleep(ctx, tasks.AlignPause(scrubStep*time.Second/scrubRate))
		}
		return ctx.Err()
	}
	from, _, _ := scrubCursor.Load(s.DB) // without it, the pass starts over
	for rest := firstScrubAfter; tasks.Sleep(ctx, rest); from = (objects.ID{}) {
		began := time.Now()
		err := s.pass(ctx, from, throttle)
		if ctx.Err() != nil {
			return
		}
		trouble.Note(err)
		rest = max(scrubRest*time.Since(began), scrubPause)
	}
}

// pass reads the copies from an id on, and then looks for files that have no header.
func (s Scrubber) pass(ctx context.Context, from objects.ID, throttle func(bytes int) error) error {
	savedAt, hasCursor := time.Now(), from != objects.ID{}
	var failure error
	err := s.Objects.Walk(from, func(page []objects.Header) bool {
		for _, h := range page {
			if time.Since(savedAt) > scrubPause {
				savedAt, hasCursor = time.Now(), true
				failure = errors.Join(failure, scrubCursor.Save(s.DB, h.ID))
			}
			if err := s.Objects.Scrub(h, throttle); err != nil {
				failure = err
			}
			if ctx.Err() != nil {
				return false
			}
		}
		return true
	})
	err = errors.Join(err, s.Objects.FindOrphanFiles(ctx))
	if hasCursor && ctx.Err() == nil {
		err = errors.Join(err, scrubCursor.Save(s.DB, objects.ID{}))
	}
	return errors.Join(err, failure)
}
