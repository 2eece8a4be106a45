package main

import (
	"cmp"
	"context"
	"runtime"
	"time"
)

// job is a task, ready to be done by a side that is running.
type job interface {
	warmUp(context.Context) error
	perform(context.Context) (sample, error)
}

// sample is one measurement.
type sample struct {
	// figure is in the task's unit.
	figure float64
	// work is the requests answered, or the megabytes moved.
	work   float64
	failed int
	// The processor time is zero where the system does not tell.
	serverCPU, clientCPU time.Duration
}

// measure does j. Unless profile is empty, it is how the paths of CPU profiles begin.
func measure(ctx context.Context, c *cluster, j job, profile string) (s sample, err error) {
	// The previous side's garbage is not this one's to collect.
	runtime.GC()
	if err := j.warmUp(ctx); err != nil {
		return s, err
	}
	if profile != "" {
		finish, unprofiled := startProfiles(ctx, c.profilers, profile)
		if unprofiled != nil {
			return s, unprofiled
		}
		defer func() { err = cmp.Or(err, finish()) }()
	}
	servers, client := c.cpuTime()
	s, err = j.perform(ctx)
	serversAfter, clientAfter := c.cpuTime()
	s.serverCPU, s.clientCPU = serversAfter-servers, clientAfter-client
	return s, err
}
