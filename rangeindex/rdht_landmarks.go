package rangeindex

import (
	"slices"
	"sync"
)

const maxLandmarks = 4096

// landmarks is a cache of linked nodes, from which an RDHT starts its searches. That takes
// load off the head. A landmark never goes stale, since no node is ever unlinked.
type landmarks struct {
	// mu guards paths, which is sorted.
	mu    sync.Mutex
	paths []label
}

// add remembers a linked node. When the cache is full it drops every second landmark, so that
// the rest stay densest where the index is most used.
func (m *landmarks) add(o *op, path label) {
	if o.options.NoHints || path.n == 0 {
		return
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	if len(m.paths) == maxLandmarks {
		m.paths = sampleEvenly(m.paths, maxLandmarks/2)
	}
	if i, found := slices.BinarySearchFunc(m.paths, path, comparePaths); !found {
		m.paths = slices.Insert(m.paths, i, path)
	}
}

// around returns the nearest landmark on each side of a span, and a sample of those inside it.
func (m *landmarks) around(s span) []label {
	m.mu.Lock()
	defer m.mu.Unlock()
	return sampleEvenly(inAndAround(m.paths, s), maxInFlight)
}

// inAndAround returns those of the sorted paths that are in a span, and one more on each side.
func inAndAround(paths []label, s span) []label {
	from, to := bounds(len(paths), func(i int) label { return paths[i] }, s)
	return paths[max(from-1, 0):min(to+1, len(paths))]
}

// sampleEvenly returns a copy of at most the given number of paths: the first, the last, and
// others at even steps.
func sampleEvenly(paths []label, most int) []label {
	if len(paths) <= most {
		return slices.Clone(paths)
	}
	picked := make([]label, most)
	for i := range picked {
		picked[i] = paths[i*(len(paths)-1)/(most-1)]
	}
	return picked
}
