package placer

import (
	"context"
	"errors"
	"time"

	"github.com/michord/michord/internal/disk"
	"github.com/michord/michord/internal/tasks"
	"github.com/michord/michord/internal/tasks/alarm"
	"github.com/michord/michord/objects"
)

const (
	// A scrub reads at scrubRate bytes a second, and then rests for scrubRest
	// times as long as it took, and at least scrubPause.
	scrubRate  = 4 << 20
	scrubRest  = 5
	scrubPause = time.Minute
	// scrubSeek is what opening a body is charged, in bytes.
	scrubSeek = 32 << 10
	// scrubStep is what it reads between pauses, since each of those wakes the process.
	scrubStep = 1 << 20
)

// scrubCursor lets a node that restarts often still get through all it holds.
const scrubCursor = disk.Setting[objects.ID]("scrub")

// scrub reads every copy held here, again and again, to find damage before the
// other copies have it too.
func (p *Placer) scrub(ctx context.Context) {
	trouble := alarm.New(p.cfg.Log, "cannot check every copy on this node's disk", "every copy on this node's disk is checked again")
	unpaid := 0
	pace := func(bytes int) error {
		if unpaid += max(bytes, scrubSeek); unpaid >= scrubStep {
			unpaid -= scrubStep
			tasks.Sleep(ctx, tasks.OnGrid(scrubStep*time.Second/scrubRate))
		}
		return ctx.Err()
	}
	from, _, _ := scrubCursor.Load(p.cfg.DB) // without it, the scrub starts over
	for rest := mendRetry; tasks.Sleep(ctx, rest); from = (objects.ID{}) {
		began, noted, moved := time.Now(), time.Now(), from != objects.ID{}
		var failure error
		err := p.cfg.Objects.Walk(from, func(page []objects.Header) bool {
			for _, h := range page {
				if time.Since(noted) > scrubPause {
					noted, moved = time.Now(), true
					failure = errors.Join(failure, scrubCursor.Save(p.cfg.DB, h.ID))
				}
				if err := p.cfg.Objects.Scrub(h, pace); err != nil {
					failure = err
				}
				if ctx.Err() != nil {
					return false
				}
			}
			return true
		})
		if err = errors.Join(err, p.cfg.Objects.FindOrphanFiles(ctx)); ctx.Err() != nil {
			return
		}
		if moved {
			err = errors.Join(err, scrubCursor.Save(p.cfg.DB, objects.ID{}))
		}
		trouble.Note(errors.Join(err, failure))
		rest = max(scrubRest*time.Since(began), scrubPause)
	}
}
