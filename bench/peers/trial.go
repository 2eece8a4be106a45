package main

import (
	"cmp"
	"context"
	"fmt"
	"path/filepath"

	"github.com/michord/michord"
)

const (
	members    = 3
	smallValue = 1 << 10
	largeValue = 64 << 10
)

// run starts t's system under parent, returns a sample for each task, and
// leaves nothing behind.
func (t trial) run(ctx context.Context, opts options, parent string, run int) (samples []sample, err error) {
	c, err := newCluster(parent)
	if err != nil {
		return nil, err
	}
	defer func() {
		if err != nil {
			err = fmt.Errorf("%w%s", err, c.logTails())
		}
		err = cmp.Or(err, c.close())
	}()
	jobs, err := t.prepare(ctx, c, opts)
	if err != nil {
		return nil, err
	}
	for i, j := range jobs {
		var profile string
		if opts.profiles != "" && t.system == michordSystem {
			profile = filepath.Join(opts.profiles, fmt.Sprintf("%s-%d", t.tasks[i], run+1))
		}
		s, err := measure(ctx, c, j, profile)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", t.tasks[i], err)
		}
		samples = append(samples, s)
	}
	return samples, nil
}

// prepare starts the system in c, stores what it is to hold, and returns a job for
// each task.
func (t trial) prepare(ctx context.Context, c *cluster, opts options) (jobs []job, err error) {
	if t.tasks[0] == bulkGet {
		start := startBulkRing
		if t.system == quicSystem {
			start = startBareQUIC
		}
		from, err := start(ctx, c, opts)
		return []job{transfer{from, opts.bulkSize}}, err
	}

	data, prefer := newDataset(opts.keys, smallValue), michord.PreferAuto
	if t.tasks[0] == placedPuts {
		data, prefer = newDataset(max(opts.keys/10, 1), largeValue), michord.PreferLoad
	}
	var s store
	switch t.system {
	case etcdSystem:
		s, err = startEtcd(ctx, c, opts)
	case kadSystem:
		s, err = startKad(ctx, c)
	default:
		s, err = startRing(ctx, c, opts, prefer)
	}
	if err != nil {
		return nil, err
	}
	if err := data.fill(ctx, s, opts.clients); err != nil {
		return nil, err
	}
	for _, task := range t.tasks {
		l := load{request: data.overwrite(s), clients: opts.clients, warmup: opts.warmup, duration: opts.duration}
		switch task {
		case gets:
			l.request = data.read(s)
		case sequentialGets:
			l.request, l.clients, l.byMedian = data.read(s), 1, true
		}
		jobs = append(jobs, l)
	}
	return jobs, nil
}
