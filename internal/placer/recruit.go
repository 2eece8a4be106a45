package placer

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/michord/michord/internal/crew"
)

const (
	// standInAfter, plus a few round trips, is how long a chosen node has to
	// answer before the next best is asked as well.
	standInAfter = time.Second
	// holdPatience is how long it has where there is nobody else to ask. It is
	// about the time that the ring takes to find a node lost.
	holdPatience = 5 * time.Second
)

// recruit is a node that was asked to take a body.
type recruit[T any] struct {
	choice
	result T
	err    error
	// release ends the context that it was asked with.
	release context.CancelFunc
	late    time.Time
	ended   bool
}

// enlist asks the best candidates until want of them have agreed, or no more
// can. A slow one gets a stand-in, and the first to agree are kept. They are
// returned in the order in which they were picked, and the caller releases
// them. undo is called for those that agreed and are not kept.
func enlist[T any](ctx context.Context, k *picker, want int, ask func(context.Context, choice) (T, error), undo func(T)) (kept []*recruit[T], why refusals) {
	var asked []*recruit[T]
	ended := make(chan *recruit[T])
	running, agreed := 0, 0
	timer := time.NewTimer(holdPatience)
	defer timer.Stop()

	for giveUp := time.Now().Add(holdPatience); agreed < want && time.Now().Before(giveUp); {
		var hopeful []choice
		for _, r := range asked {
			if r.ended && r.err == nil || !r.ended && time.Now().Before(r.late) {
				hopeful = append(hopeful, r.choice)
			}
		}
		for len(hopeful) < want && ctx.Err() == nil {
			c, ok := k.next(chosenNodes(hopeful))
			if !ok {
				break
			}
			r := &recruit[T]{choice: c, late: time.Now().Add(standInAfter + 4*max(c.RTT, 0))}
			var own context.Context
			own, r.release = context.WithCancel(ctx)
			go func() {
				crew.GrowStack()
				r.result, r.err = ask(own, c)
				ended <- r
			}()
			asked, hopeful, running = append(asked, r), append(hopeful, c), running+1
			giveUp = r.late.Add(holdPatience - standInAfter)
		}
		if running == 0 {
			break
		}
		wake := giveUp
		for _, r := range asked {
			if !r.ended && r.late.After(time.Now()) && r.late.Before(wake) {
				wake = r.late
			}
		}
		timer.Reset(time.Until(wake))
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
		} else {
			r.release()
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
