package main

import (
	"cmp"
	"context"
	"runtime"
	"time"
)

// job is a task that has been prepared for a running system.
type job interface {
	warmUp(context.Context) error
	perform(context.Context) (sample, error)
}

// sample is one measurement.
type sample struct {
	// value is in the task's unit.
	value float64
	// work is the requests answered, or the megabytes moved.
	work   float64
	failed int
	// The processor time is zero where the system does not tell.
	serverCPU, clientCPU time.Duration
}

// measure warms up and performs j. Unless profile is empty, it also writes CPU profiles, with
// profile as the prefix of their paths.
func measure(ctx context.Context, c *cluster, j job, profile string) (s sample, err error) {
	// Collect the previous system's garbage now, so that this one is not charged for it.
	runtime.GC()
	if err := j.warmUp(ctx); err != nil {
		return s, err
	}
	if profile != "" {
		finish, startErr := startProfiles(ctx, c.profilers, profile)
		if startErr != nil {
			return s, startErr
		}
		defer func() { err = cmp.Or(err, finish()) }()
	}
	servers, client := c.cpuTime()
	s, err = j.perform(ctx)
	serversAfter, clientAfter := c.cpuTime()
	s.serverCPU, s.clientCPU = serversAfter-servers, clientAfter-client
	return s, err
}
