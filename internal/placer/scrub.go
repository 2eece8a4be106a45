package placer

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/alarm"
	"github.com/michord/michord/internal/crew"
	"github.com/michord/michord/internal/disk"
	"github.com/michord/michord/internal/objects"
	"github.com/michord/michord/internal/pointers"
	"github.com/michord/michord/internal/wire"
)

// A mend tells a node that it lacks a copy that a key's pointer says it holds.
var mendNotice = wire.Notice[string]{Name: "placer.mend"}

const (
	maxMends  = 1024
	mendRetry = 10 * time.Second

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
			crew.Sleep(ctx, crew.OnGrid(scrubStep*time.Second/scrubRate))
		}
		return ctx.Err()
	}
	from, _, _ := scrubCursor.Load(p.cfg.DB) // without it, the scrub starts over
	for rest := mendRetry; crew.Sleep(ctx, rest); from = (objects.ID{}) {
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
		if err = errors.Join(err, p.cfg.Objects.FindStrays(ctx)); ctx.Err() != nil {
			return
		}
		if moved {
			err = errors.Join(err, scrubCursor.Save(p.cfg.DB, objects.ID{}))
		}
		trouble.Note(errors.Join(err, failure))
		rest = max(scrubRest*time.Since(began), scrubPause)
	}
}

func (p *Placer) askToMend(holder wire.Peer, key string) {
	if holder.ID == p.self {
		p.mendSoon(key)
	} else {
		mendNotice.Send(p.cfg.Endpoint, holder, key)
	}
}

func (p *Placer) mendSoon(key string) {
	select {
	case p.mends <- key:
	default: // the retries below, or the next reader, will come back to it
	}
}

// mendAll replaces this node's own copies that are damaged or missing.
func (p *Placer) mendAll(ctx context.Context) {
	retry := time.NewTimer(mendRetry)
	defer retry.Stop()
	for {
		select {
		case key := <-p.mends:
			p.mend(ctx, key)
		case <-retry.C:
			// A body that is past mending is read up to its damage each time.
			retry.Reset(max(mendRetry, scrubRest*p.mendDamaged(ctx)))
		case <-ctx.Done():
			return
		}
	}
}

// mendDamaged returns the time that it spent in vain.
func (p *Placer) mendDamaged(ctx context.Context) (wasted time.Duration) {
	damaged := p.cfg.Objects.Damaged()
	for i, ruling := range p.judge(ctx, damaged) {
		switch began := time.Now(); {
		case ruling == pointers.Needed && !p.mend(ctx, damaged[i].Key):
			wasted += time.Since(began)
		case ruling == pointers.Unneeded:
			_ = p.cfg.Objects.Drop(damaged[i]) // it stays listed otherwise
		}
	}
	return wasted
}

func (p *Placer) mend(ctx context.Context, key string) (done bool) {
	e, err := p.cfg.Pointers.Get(ctx, key)
	if err == nil && slices.Contains(e.Record.Holders, p.self) {
		// This node is among the sources: its other chunks may be the only sound ones.
		err = p.cfg.Objects.Copy(ctx, p.cfg.Ring.Peer(), p.order(e, p.locate(ctx, e.Record.Holders), 0))
	}
	if err != nil && ctx.Err() == nil && !errors.Is(err, michord.ErrUnavailable) {
		p.cfg.Log.Debug("cannot mend a copy yet", "key", key, "err", err)
	}
	return err == nil
}
