package placer

import (
	"context"
	"errors"
	"time"

	"github.com/michord/michord/pointers"
	"github.com/michord/michord/ring"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/tasks"
	"github.com/michord/michord/objects"
)

// restampEvery keeps the copies that no pointer names yet from being reclaimed
// while another is made. It is well within what an arc accepts.
const restampEvery = 15 * time.Second

// restampAll returns each holder's answer to a new stamp.
func (p *Placer) restampAll(ctx context.Context, holders []choice, body objects.ID, stamp int64) []error {
	ctx, cancel := context.WithTimeout(ctx, holdPatience)
	defer cancel()
	return tasks.Map(holders, michord.MaxCopies, func(c choice) error {
		return p.cfg.Objects.AdvanceStamp(ctx, c.Node.Peer, body, stamp)
	})
}

// copyKeeping has a node make a copy, and meanwhile calls restamp for the others.
func (p *Placer) copyKeeping(ctx context.Context, c choice, order objects.CopyRequest, restamp func()) error {
	copied := make(chan error, 1)
	go func() { copied <- p.cfg.Objects.Copy(ctx, c.Node.Peer, order) }()
	for {
		select {
		case err := <-copied:
			return err
		case <-time.After(restampEvery):
			restamp()
		}
	}
}

// stamping is a stamp, and when it was made.
type stamping struct {
	stamp int64
	at    time.Time
}

func (p *Placer) stampNow(key string) stamping {
	return stamping{at: time.Now(), stamp: p.cfg.Pointers.Stamp(key)}
}

// commitMove has a pointer name these holders. The added ones were given a stamp as
// their copies began, and get a fresh one if that was long ago.
func (p *Placer) commitMove(ctx context.Context, e pointers.Entry, holders []ring.ID, added []choice, began stamping) error {
	stamp := began.stamp
	if time.Since(began.at) > restampEvery {
		stamp = p.cfg.Pointers.Stamp(e.Key)
		if err := errors.Join(p.restampAll(ctx, added, e.Record.Body, stamp)...); err != nil {
			return err
		}
	}
	return p.cfg.Pointers.Move(ctx, e, holders, stamp)
}
