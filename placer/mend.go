package placer

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/tasks/alarm"
	"github.com/michord/michord/internal/wire"
	"github.com/michord/michord/pointers"
)

// A mend tells a node that it lacks a copy that a key's pointer says it holds.
var mendNotice = wire.Notice[string]{Name: "placer.mend"}

const (
	maxMends  = 1024
	mendRetry = 10 * time.Second
)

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
	trouble := alarm.New(p.cfg.Log, "cannot yet find the copies whose rows in the database are damaged", "the copies whose rows were damaged have been found")
	for {
		select {
		case key := <-p.mends:
			p.mend(ctx, key)
		case <-retry.C:
			began, wasted := time.Now(), time.Duration(0)
			err := p.cfg.Objects.RecoverLostRows(ctx, p.reinstateAll)
			if err != nil {
				wasted = time.Since(began)
			}
			if ctx.Err() == nil {
				trouble.Note(err)
			}
			// A body that is past mending is read up to its damage each time.
			retry.Reset(max(mendRetry, scrubRest*(wasted+p.mendDamaged(ctx))))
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
		case ruling == pointers.Referenced && !p.mend(ctx, damaged[i].Key):
			wasted += time.Since(began)
		case ruling == pointers.Unreferenced:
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

// reinstateAll searches the whole ring's pointers for the copies that this node should
// hold. Nothing else knows the keys of those whose headers it has lost.
func (p *Placer) reinstateAll(ctx context.Context) error {
	var failure error
	for after, more := "", true; more; {
		entries, further, err := p.cfg.Pointers.List(ctx, "", after, 8*michord.MaxListLimit)
		if err != nil {
			return err
		}
		more = further
		for _, e := range entries {
			if after = e.Key; slices.Contains(e.Record.Holders, p.self) {
				failure = cmp.Or(p.cfg.Objects.RestoreHeader(ctx, p.order(e, nil, 0).Header), failure)
			}
		}
	}
	return failure
}
