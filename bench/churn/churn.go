// Package churn checks that a ring keeps its guarantees while its nodes, links and disks fail.
// [Run] is "michord bench churn".
//
// The method is Jepsen's, in virtual time. A schedule is one seeded run of a fresh ring
// (schedule.go). Clients issue random operations (clients.go, popular.go) and watch keys
// (watchers.go) while a nemesis injects faults (faults.go, disks.go, readers.go). Afterwards the
// ring must heal, every acknowledged write must read back, every watcher must catch up, and the
// history of each key must be linearizable (history.go, model.go).
package churn

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"sync"
	"time"

	"github.com/anishathalye/porcupine"
	"golang.org/x/sync/errgroup"

	"github.com/michord/michord"
	"github.com/michord/michord/bench/internal/stat"
	"github.com/michord/michord/topology"
)

// Scenario is the kind of trouble that a ring is put through.
type Scenario string

const (
	// Faults overlaps crashes, pauses, joins, leaves, partitions, lossy and slow
	// links, wrong clocks, and disks that are full, hung, damaged, restored or lost,
	// for about two minutes. Other faults aim at the nodes that hold read leases.
	Faults Scenario = "faults"
	// Turnover has a node die for good, or a new one join, every minute.
	Turnover Scenario = "turnover"
)

// Limits on Options.
const (
	maxNodes     = 200
	maxSchedules = 100_000
	maxTurnover  = 24 * time.Hour
)

// Options describes a call of [Run]. The zero value is one schedule of [Faults].
type Options struct {
	Scenario Scenario
	// Nodes is the ring's size at the start: by default 6, or 30 for Turnover.
	Nodes int
	// Schedules is how many schedules are run. The first has the seed Seed, and each of the others
	// the next number.
	Schedules int
	Seed      uint64
	// Duration is how long Turnover lasts, in virtual time: by default two hours.
	Duration time.Duration
	// Topology gives the delays. The default is a generated world.
	Topology *topology.Matrix
	// Out, if set, is a directory for an HTML drawing of each schedule's first history that is not
	// linearizable.
	Out string
	// Progress, if set, is called as each schedule ends.
	Progress func(done int)
	// Log, if set, receives the nodes' logs, and a record of each fault.
	Log slog.Handler
}

// Report sums up the schedules. Times are virtual.
type Report struct {
	Scenario  Scenario `json:"scenario"`
	Schedules int      `json:"schedules"`
	// Faults counts the faults that were injected, by name.
	Faults map[string]int `json:"faults"`
	// Replaced counts the nodes that refused to run on a damaged disk, and were given an
	// empty one. The others recovered by themselves.
	Replaced int `json:"replaced"`

	Operations int `json:"operations"`
	// Availability is the share of operations that got a definite answer within 10 s.
	Availability float64 `json:"availability"`
	// Uncertain counts the writes that were answered "may have been done".
	Uncertain int     `json:"uncertain"`
	MedianMS  float64 `json:"latency_ms_p50"`
	P99MS     float64 `json:"latency_ms_p99"`

	// ExtraReads counts the gets that are made to test read leases and watches. They are checked
	// like the others, but are in none of the figures above.
	ExtraReads int `json:"extra_reads"`
	// LeasedReads counts the reads of any key that a node answered under a read lease, and
	// CacheHits those whose bodies came from a node's cache.
	LeasedReads int `json:"leased_reads"`
	CacheHits   int `json:"cache_hits"`
	// WatchEvents counts the puts and deletes that watchers got. WatchResumes counts their resumes
	// by cursor, and WatchResets the times that they were told to read their keys again.
	WatchEvents  int `json:"watch_events"`
	WatchResumes int `json:"watch_resumes"`
	WatchResets  int `json:"watch_resets"`

	// These are the median and the longest time from the end of a schedule's last fault to a
	// healthy ring.
	HealMedianSeconds float64 `json:"heal_s_p50"`
	HealMaxSeconds    float64 `json:"heal_s_max"`
	// Nodes and Arcs are summed over the rings as they ended.
	Nodes int `json:"nodes"`
	Arcs  int `json:"arcs"`

	// Violations counts the keys whose histories are not linearizable, and Lost
	// the acknowledged writes that could not be read back.
	Violations int `json:"violations"`
	Lost       int `json:"lost"`
	// WrongBytes counts the reads that gave a body which nobody had put.
	WrongBytes int `json:"wrong_bytes"`
	// Failures describes those three kinds of failure, and any other broken guarantee.
	Failures []Failure `json:"failures"`
}

// Failure is one broken guarantee, with the seed of the schedule that showed it.
type Failure struct {
	Seed    uint64 `json:"seed"`
	Problem string `json:"problem"`
}

// Run puts rings through faults while clients put, get, delete, compare-and-swap and watch. It
// checks each history for linearizability, reads back every acknowledged write, and checks the
// watchers' events. A broken guarantee goes into the report. An error means that the experiment
// could not be run.
func Run(ctx context.Context, opts Options) (Report, error) {
	opts, err := opts.withDefaults()
	if err != nil {
		return Report{}, err
	}
	sum := aggregator{report: Report{Scenario: opts.Scenario, Faults: map[string]int{}, Failures: []Failure{}}}
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(runtime.GOMAXPROCS(0))
	for i := 0; i < opts.Schedules && ctx.Err() == nil; i++ {
		group.Go(func() error {
			o, err := runSchedule(ctx, opts, opts.Seed+uint64(i))
			if err != nil {
				return err
			}
			sum.add(o, opts.Progress)
			return o.drawViolation(opts.Out)
		})
	}
	if err := group.Wait(); err != nil {
		return Report{}, err
	}
	if sum.report.Schedules < opts.Schedules {
		return Report{}, context.Cause(ctx)
	}
	return sum.finish(), nil
}

func (o Options) withDefaults() (Options, error) {
	o.Scenario, o.Schedules, o.Duration = cmp.Or(o.Scenario, Faults), cmp.Or(o.Schedules, 1), cmp.Or(o.Duration, 2*time.Hour)
	o.Log = cmp.Or(o.Log, slog.DiscardHandler)
	o.Nodes = cmp.Or(o.Nodes, map[Scenario]int{Faults: 6, Turnover: 30}[o.Scenario])
	switch {
	case o.Scenario != Faults && o.Scenario != Turnover:
		return o, michord.ErrInvalid.Errorf("%.40q is not a scenario: use %s or %s", o.Scenario, Faults, Turnover)
	case o.Nodes < 3 || o.Nodes > maxNodes:
		return o, michord.ErrInvalid.Errorf("%d nodes is not between 3 and %d", o.Nodes, maxNodes)
	case o.Schedules < 1 || o.Schedules > maxSchedules:
		return o, michord.ErrInvalid.Errorf("%d schedules is not between 1 and %d", o.Schedules, maxSchedules)
	case o.Duration < time.Minute || o.Duration > maxTurnover:
		return o, michord.ErrInvalid.Errorf("the duration %v is not between a minute and a day", o.Duration)
	case o.Out != "":
		return o, os.MkdirAll(o.Out, 0o777)
	}
	return o, nil
}

// aggregator adds up the results of schedules that run in parallel. mu guards every field.
type aggregator struct {
	mu     sync.Mutex
	report Report
	// available counts the operations that were answered within availabilityDeadline.
	available int
	healTimes []float64 // in seconds
	// latencies counts operations by their time, rounded to the millisecond.
	latencies stat.Histogram
}

func (s *aggregator) add(o scheduleResult, progress func(int)) {
	s.mu.Lock()
	defer s.mu.Unlock()
	r := &s.report
	for name, count := range o.faults {
		r.Faults[name] += count
	}
	if s.latencies == nil {
		s.latencies = stat.Histogram{}
	}
	for _, d := range o.clients.latencies {
		s.latencies[d.Round(time.Millisecond)]++
		if d <= availabilityDeadline {
			s.available++
		}
	}
	s.healTimes = append(s.healTimes, o.healTime.Seconds())
	r.Operations += o.clients.issued
	r.Uncertain += o.clients.uncertain
	r.ExtraReads += int(o.clients.extraReads.Load())
	r.LeasedReads += int(o.localReads.leased)
	r.CacheHits += int(o.localReads.cached)
	for _, w := range o.watchers {
		r.WatchEvents += w.events
		r.WatchResumes += w.resumes
		r.WatchResets += w.resets
	}
	r.Nodes += o.nodes
	r.Arcs += o.arcs
	r.Violations += len(o.violations)
	r.Lost += o.lost
	r.Replaced += o.replaced
	r.WrongBytes += o.clients.wrongReads
	for _, problem := range o.problems() {
		r.Failures = append(r.Failures, Failure{Seed: o.seed, Problem: problem})
	}
	if r.Schedules++; progress != nil {
		progress(r.Schedules)
	}
}

func (s *aggregator) finish() Report {
	r := s.report
	r.Availability = float64(s.available) / float64(max(r.Operations, 1))
	r.MedianMS, r.P99MS = 1000*s.latencies.Percentile(50).Seconds(), 1000*s.latencies.Percentile(99).Seconds()
	r.HealMedianSeconds, r.HealMaxSeconds = stat.Percentile(s.healTimes, 50), stat.Percentile(s.healTimes, 100)
	slices.SortStableFunc(r.Failures, func(a, b Failure) int { return cmp.Compare(a.Seed, b.Seed) })
	return r
}

// problems describes what went wrong. It lists only a few of each kind, since one cause tends
// to have many effects.
func (o scheduleResult) problems() (list []string) {
	const few = 3
	for _, v := range o.violations[:min(len(o.violations), few)] {
		list = append(list, v.key+" "+v.problem)
	}
	if o.lost > 0 {
		list = append(list, fmt.Sprintf("%d acknowledged writes could not be read back", o.lost))
	}
	list = append(list, o.clients.unexpected[:min(len(o.clients.unexpected), few)]...)
	for _, err := range o.errs {
		if err != nil {
			list = append(list, err.Error())
		}
	}
	return list
}

// drawViolation writes a drawing of the first history that is not linearizable into dir,
// unless dir is empty.
func (o scheduleResult) drawViolation(dir string) error {
	for _, v := range o.violations {
		if dir != "" && v.info != nil {
			return porcupine.VisualizePath(keyModel, *v.info, filepath.Join(dir, fmt.Sprintf("history-%d.html", o.seed)))
		}
	}
	return nil
}
