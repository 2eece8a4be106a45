package main

import (
	"context"
	"os"
	"runtime/debug"
	"runtime/metrics"
	"time"

	"github.com/michord/michord/internal/tasks"
)

const (
	heapPeriod = 250 * time.Millisecond
	// busyHeap is what a busy node's heap may grow to, however little of it is live.
	busyHeap = 160 << 20
	// A node is idle once it has allocated less than busyBytes in each of idlePeriods periods. Its
	// GOGC is then idlePercent.
	busyBytes   = 4 << 20
	idlePeriods = 120
	idlePercent = 50
)

// tuneHeap paces the garbage collector until ctx ends. Go collects whenever the heap
// has doubled, which with a node's small heap would be dozens of times a second under
// load. This keeps a busy heap at one size, and gives the memory back once the node
// is idle. An operator's GOGC turns it off.
func tuneHeap(ctx context.Context) {
	if os.Getenv("GOGC") != "" {
		return
	}
	samples := []metrics.Sample{{Name: "/gc/heap/allocs:bytes"}, {Name: "/gc/heap/live:bytes"}}
	var before uint64
	for percent, quiet := 100, 0; tasks.Sleep(ctx, tasks.AlignPause(heapPeriod)); {
		metrics.Read(samples)
		allocated, live := samples[0].Value.Uint64()-before, samples[1].Value.Uint64()
		before += allocated
		quiet++
		if allocated >= busyBytes {
			quiet = 0
		}
		want := gcPercent(allocated, live)
		if quiet >= idlePeriods {
			want = idlePercent
		}
		if want != percent {
			percent = want
			debug.SetGCPercent(percent)
		}
		if quiet == idlePeriods {
			debug.FreeOSMemory()
		}
	}
}

// gcPercent returns the GOGC for a heap with these bytes allocated in the last period, and
// these live. It moves in steps of fifty, since each change stops the world.
func gcPercent(allocated, live uint64) int {
	if allocated < busyBytes {
		return 100
	}
	const leastHeap = 4 << 20 // Go's minimum heap, which it scales by the percentage too
	goal := min(8*allocated, busyHeap)
	// halves is the goal in halves of the live heap. Two of them are the live heap itself.
	halves := max(4, 2*goal/max(live, leastHeap))
	return 50 * int(halves-2)
}
