// Package alarm logs a chore that is tried again and again: once when it starts to
// fail, and once when it works again.
package alarm

import "log/slog"

// Alarm belongs to the one goroutine that does the chore.
type Alarm struct {
	log                *slog.Logger
	failing, recovered string
	raised             bool
}

// New returns an alarm with these two messages.
func New(log *slog.Logger, failing, recovered string) *Alarm {
	return &Alarm{log: log, failing: failing, recovered: recovered}
}

// Note takes the result of one try.
func (a *Alarm) Note(err error) {
	switch {
	case err != nil && !a.raised:
		a.log.Warn(a.failing, "err", err)
	case err == nil && a.raised:
		a.log.Info(a.recovered)
	}
	a.raised = err != nil
}
