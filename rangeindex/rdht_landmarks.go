package rangeindex

import (
	"slices"
	"sync"
)

const maxLandmarks = 4096

// landmarks are linked nodes that an Index has met, from which it starts its
// searches. They spare the head, and never go stale, since no node is unlinked.
type landmarks struct {
	mu    sync.Mutex
	paths []label // in order
}

// add forgets every other landmark when it is full, so that those left stay
// densest where the index is most used.
func (m *landmarks) add(o *op, path label) {
	if o.options.NoHints || path.n == 0 {
		return
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	if len(m.paths) == maxLandmarks {
		m.paths = spaced(m.paths, maxLandmarks/2)
	}
	if i, found := slices.BinarySearchFunc(m.paths, path, comparePaths); !found {
		m.paths = slices.Insert(m.paths, i, path)
	}
}

// around is the landmarks on either side of a span, and some of those in it.
func (m *landmarks) around(s span) []label {
	m.mu.Lock()
	defer m.mu.Unlock()
	return spaced(flanking(m.paths, s), window)
}

// flanking is those of some sorted paths that are in a span, and one more on each side.
func flanking(paths []label, s span) []label {
	from, to := bounds(len(paths), func(i int) label { return paths[i] }, s)
	return paths[max(from-1, 0):min(to+1, len(paths))]
}

// spaced copies the first and the last of paths, and others at even steps, up to
// most in all.
func spaced(paths []label, most int) []label {
	if len(paths) <= most {
		return slices.Clone(paths)
	}
	picked := make([]label, most)
	for i := range picked {
		picked[i] = paths[i*(len(paths)-1)/(most-1)]
	}
	return picked
}
