package placer

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/michord/michord/internal/tasks"
)

const (
	// standInAfter, plus a few round trips, is how long a chosen node has to answer,
	// or to take bytes of another body, before the next best is asked as well.
	standInAfter = time.Second
	// holdPatience is how long it has to answer however many other bodies it takes.
	// It is about the time that the ring takes to find a node lost.
	holdPatience = 5 * time.Second
)

// recruit is a node that was asked to take a body.
type recruit[T any] struct {
	choice
	result T
	err    error
	// release ends the context that it was asked with.
	release context.CancelFunc
	asked   time.Time
	// late means that it no longer counts toward the copies, unless it agrees after all.
	late, ended bool
}

// lateAt is when a recruit that has not answered gets a stand-in. A node that is
// working through a queue has longer: on a full uplink, a stand-in only adds load.
func (p *Placer) lateAt(c choice, asked time.Time) time.Time {
	busyFor := min(max(p.cfg.Objects.LastProgress(c.id()).Sub(asked), 0), holdPatience-standInAfter)
	return asked.Add(busyFor + standInAfter + 4*max(c.RTT, 0))
}

// lost reports whether the ring has given up on a node.
func (p *Placer) lost(c choice) bool {
	m, known := p.cfg.Ring.Member(c.id())
	return known && (m.Lost || m.Gone)
}

// enlist asks the best candidates until want of them have agreed, or no more
// can. A slow one gets a stand-in, and the first to agree are kept. Where there is
// no stand-in, it is waited for unless it is lost. They are
// returned in the order in which they were picked, and the caller releases
// them. undo is called for those that agreed and are not kept.
func enlist[T any](ctx context.Context, p *Placer, k *picker, want int, ask func(context.Context, choice) (T, error), undo func(T)) (kept []*recruit[T], why refusals) {
	var asked []*recruit[T]
	ended := make(chan *recruit[T])
	running, agreed := 0, 0
	timer := time.NewTimer(holdPatience)
	defer timer.Stop()

	for agreed < want {
		var hopeful []choice
		for _, r := range asked {
			if !r.ended && time.Since(r.asked) >= holdPatience && p.lost(r.choice) {
				r.release()
			}
			r.late = r.late || !r.ended && !time.Now().Before(p.lateAt(r.choice, r.asked))
			if r.ended && r.err == nil || !r.ended && !r.late {
				hopeful = append(hopeful, r.choice)
			}
		}
		for len(hopeful) < want && ctx.Err() == nil {
			c, ok := k.next(chosenNodes(hopeful))
			if !ok {
				break
			}
			r := &recruit[T]{choice: c, asked: time.Now()}
			var own context.Context
			own, r.release = context.WithCancel(ctx)
			go func() {
				tasks.GrowStack()
				r.result, r.err = ask(own, c)
				ended <- r
			}()
			asked, hopeful, running = append(asked, r), append(hopeful, c), running+1
		}
		if running == 0 {
			break
		}
		wait := standInAfter
		for _, r := range asked {
			if !r.ended && !r.late {
				wait = min(wait, time.Until(p.lateAt(r.choice, r.asked)))
			}
		}
		timer.Reset(wait)
		select {
		case r := <-ended:
			if r.ended, running = true, running-1; r.err == nil {
				agreed++
			}
		case <-timer.C:
		}
	}

	for _, r := range asked {
		if r.ended && r.err == nil {
			kept = append(kept, r)
			continue
		}
		if r.release(); !r.ended {
			k.putBack(r.choice)
		}
	}
	for range running {
		<-ended
	}
	for _, r := range asked {
		switch {
		case r.err != nil:
			why.add(r.Node.Name, silence(r.err))
		case !slices.Contains(kept, r):
			undo(r.result)
		}
	}
	return kept, why
}

// silence rewords the error of a node that was given up on.
func silence(err error) error {
	if errors.Is(err, context.Canceled) {
		return errors.New("no answer in time")
	}
	return err
}
