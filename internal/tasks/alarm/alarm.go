// Package alarm logs the state of a task that is retried: once when it starts to fail, and once
// when it works again, rather than at every attempt.
package alarm

import "log/slog"

// Alarm remembers whether a task is failing. It is for use by the one goroutine that runs the
// task.
type Alarm struct {
	log                *slog.Logger
	failing, recovered string
	raised             bool
}

// New returns an alarm that logs failing as a warning when the task starts to fail, and
// recovered when it works again.
func New(log *slog.Logger, failing, recovered string) *Alarm {
	return &Alarm{log: log, failing: failing, recovered: recovered}
}

// Note records the result of one attempt.
func (a *Alarm) Note(err error) {
	switch {
	case err != nil && !a.raised:
		a.log.Warn(a.failing, "err", err)
	case err == nil && a.raised:
		a.log.Info(a.recovered)
	}
	a.raised = err != nil
}
