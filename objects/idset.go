package objects

import (
	"maps"
	"slices"
	"sync"
)

// idSet is a set of bodies. It is safe for concurrent use, and its zero value is empty.
type idSet struct {
	mu  sync.Mutex
	ids map[ID]bool
}

// add reports whether id was not yet in the set.
func (s *idSet) add(id ID) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.ids[id] {
		return false
	}
	if s.ids == nil {
		s.ids = map[ID]bool{}
	}
	s.ids[id] = true
	return true
}

func (s *idSet) remove(id ID) {
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.ids, id)
}

func (s *idSet) list() []ID {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Collect(maps.Keys(s.ids))
}
