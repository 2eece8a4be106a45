package main

import (
	"context"
	"fmt"
	"os"
	"sync/atomic"
	"time"

	"github.com/schollz/progressbar/v3"

	"github.com/michord/michord/internal/tasks"
)

// progressLineInterval is the least time between two lines of progress in a log.
const progressLineInterval = 10 * time.Second

// jobProgress shows a long job's progress on standard error: as a bar on a terminal,
// and otherwise as a line now and then. The zero value is ready.
type jobProgress struct {
	bar      *progressbar.ProgressBar
	lastLine time.Time
}

func (g *jobProgress) show(done, total int64, text string) {
	if !isTerminal(os.Stderr) {
		if time.Since(g.lastLine) >= progressLineInterval {
			g.lastLine = time.Now()
			fmt.Fprintln(os.Stderr, text)
		}
		return
	}
	const steps = 100
	if g.bar == nil {
		g.bar = progressbar.NewOptions(steps,
			progressbar.OptionSetWriter(os.Stderr),
			progressbar.OptionSetWidth(20),
			progressbar.OptionSetPredictTime(false),
			progressbar.OptionSetElapsedTime(false),
			progressbar.OptionShowDescriptionAtLineEnd(),
		)
	}
	// The bar stops short of full, because a full one is never redrawn and a job may find more to do.
	_ = g.bar.Set64(min(steps*done/max(total, 1), steps-1))
	g.bar.Describe(text)
}

// erase makes room for other output. The next show draws the bar again.
func (g *jobProgress) erase() {
	if g.bar != nil {
		_ = g.bar.Clear()
		g.bar = nil
	}
}

// showProgress polls a job's progress and shows it, until stop is called. It adds the elapsed
// time, since one step can take minutes.
func showProgress(ctx context.Context, progress func() (done, total int64, text string)) (stop func()) {
	watcher := tasks.NewGroup(ctx)
	watcher.Go(func(ctx context.Context) {
		var g jobProgress
		defer g.erase()
		for began := time.Now(); tasks.Sleep(ctx, progressDelay); {
			done, total, text := progress()
			g.show(done, total, fmt.Sprintf("%s after %v", text, time.Since(began).Truncate(time.Second)))
		}
	})
	return watcher.Stop
}

// showStepProgress is showProgress for a job that reports its steps by calling the returned
// progress.
func showStepProgress(ctx context.Context, describe func(done, total int64) string) (progress func(done, total int), stop func()) {
	var done, total atomic.Int64
	stop = showProgress(ctx, func() (int64, int64, string) {
		n, of := done.Load(), total.Load()
		return n, of, describe(n, of)
	})
	return func(n, of int) {
		total.Store(int64(of))
		done.Store(int64(n))
	}, stop
}
