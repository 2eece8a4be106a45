package repair

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"slices"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/tasks/alarm"
	"github.com/michord/michord/internal/wire"
	"github.com/michord/michord/objects"
	"github.com/michord/michord/placer/internal/members"
	"github.com/michord/michord/placer/internal/move"
	"github.com/michord/michord/pointers"
	"github.com/michord/michord/ring"
)

// A missing notice tells a node that it lacks a copy that the key's pointer says it holds. A
// reader sends it.
var missingNotice = wire.Notice[string]{Name: "placer.mend"}

const (
	// maxRestores bounds the keys that wait for their copy to be restored.
	maxRestores = 1024
	// The copies that are still damaged are tried again after restoreInterval. If the last round
	// spent time in vain, the pause is at least restoreBackoff times that.
	restoreInterval = 10 * time.Second
	restoreBackoff  = 5
)

// RestorerConfig is what a Restorer is built from.
type RestorerConfig struct {
	Endpoint *wire.Endpoint
	Ring     *ring.Ring
	Pointers *pointers.Router
	Objects  *objects.Store
	Mover    *move.Mover
	// CheckReferences asks the arcs whether their pointers need these copies. See
	// reclaim.Reclaimer.CheckReferences.
	CheckReferences func(context.Context, []objects.Header) []pointers.ReferenceState
	Log             *slog.Logger
}

// Restorer replaces this node's own copies that are damaged or missing, from the other holders.
type Restorer struct {
	cfg   RestorerConfig
	self  ring.ID
	queue chan string // keys
}

// NewRestorer returns a Restorer, and registers it with the endpoint and the store.
func NewRestorer(cfg RestorerConfig) *Restorer {
	r := &Restorer{cfg: cfg, self: cfg.Endpoint.Self(), queue: make(chan string, maxRestores)}
	missingNotice.Handle(cfg.Endpoint, func(_ ring.ID, key string) { r.enqueue(key) })
	cfg.Objects.OnDamage(func(h objects.Header) { r.enqueue(h.Key) })
	return r
}

// ReportMissing tells a holder that it lacks its copy of a key's body. It does not block.
func (r *Restorer) ReportMissing(holder wire.Peer, key string) {
	if holder.ID == r.self {
		r.enqueue(key)
	} else {
		missingNotice.Send(r.cfg.Endpoint, holder, key)
	}
}

func (r *Restorer) enqueue(key string) {
	select {
	case r.queue <- key:
	default: // the next round in Run, or the next reader, will come back to it
	}
}

// Run restores copies until ctx ends.
func (r *Restorer) Run(ctx context.Context) {
	retry := time.NewTimer(restoreInterval)
	defer retry.Stop()
	trouble := alarm.New(r.cfg.Log, "cannot yet find the copies whose rows in the database are damaged", "the copies whose rows were damaged have been found")
	for {
		select {
		case key := <-r.queue:
			r.restore(ctx, key)
		case <-retry.C:
			began, wasted := time.Now(), time.Duration(0)
			err := r.cfg.Objects.RecoverLostRows(ctx, r.restoreHeaders)
			if err != nil {
				wasted = time.Since(began)
			}
			if ctx.Err() == nil {
				trouble.Note(err)
			}
			// A body that cannot be restored is read up to its damage each time.
			wasted += r.restoreDamaged(ctx)
			retry.Reset(max(restoreInterval, restoreBackoff*wasted))
		case <-ctx.Done():
			return
		}
	}
}

// restoreDamaged restores the damaged copies that a pointer names, and drops those that the arc
// says none can name, by the rule of package reclaim. It returns the time that it spent in vain.
func (r *Restorer) restoreDamaged(ctx context.Context) (wasted time.Duration) {
	damaged := r.cfg.Objects.Damaged()
	for i, state := range r.cfg.CheckReferences(ctx, damaged) {
		switch began := time.Now(); {
		case state == pointers.Referenced && !r.restore(ctx, damaged[i].Key):
			wasted += time.Since(began)
		case state == pointers.Unreferenced:
			_ = r.cfg.Objects.Drop(damaged[i]) // if this fails it stays listed, for the next round
		}
	}
	return wasted
}

// restore makes sure that this node has an undamaged copy, if the key's pointer names it.
func (r *Restorer) restore(ctx context.Context, key string) (done bool) {
	e, err := r.cfg.Pointers.Get(ctx, key)
	if err == nil && slices.Contains(e.Record.Holders, r.self) {
		// This node is among the sources, since it may have the only undamaged copy of other chunks.
		err = r.cfg.Mover.Verify(ctx, r.cfg.Ring.Peer(), e, members.Locate(ctx, r.cfg.Ring, e.Record.Holders))
	}
	if err != nil && ctx.Err() == nil && !errors.Is(err, michord.ErrUnavailable) {
		r.cfg.Log.Debug("cannot restore a copy yet", "key", key, "err", err)
	}
	return err == nil
}

// restoreHeaders searches the whole ring's pointers for the copies that this node should hold.
// Nothing else knows the keys of the copies whose headers it has lost.
func (r *Restorer) restoreHeaders(ctx context.Context) error {
	var failure error
	err := eachPointer(ctx, r.cfg.Pointers, func(e pointers.Entry) {
		if slices.Contains(e.Record.Holders, r.self) {
			failure = cmp.Or(r.cfg.Objects.RestoreHeader(ctx, r.cfg.Mover.Request(e, nil).Header), failure)
		}
	})
	return cmp.Or(err, failure)
}
