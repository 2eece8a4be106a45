package objects

import (
	"context"
	"errors"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
)

// A stray is the file of a large body whose header is damaged or missing. If a pointer
// names this holder for it, repair replaces it. Otherwise it stays: without the key no
// arc can rule on it, and it may be the last copy. So the operator is told.

// maxStrays bounds those that are remembered, and so those that are logged.
const maxStrays = 1024

// FindOrphanFiles looks through the files of all large bodies, and logs each new stray.
func (s *Store) FindOrphanFiles(ctx context.Context) error {
	known := len(s.OrphanFiles())
	err := filepath.WalkDir(filepath.Join(s.cfg.DB.Dir(), bodiesDir), func(path string, entry fs.DirEntry, err error) error {
		if err != nil || ctx.Err() != nil {
			return errors.Join(err, ctx.Err())
		}
		if id, ours := parseID(entry.Name()); ours && known < maxStrays && s.isStray(id) && s.noteStray(id) {
			known++
			s.cfg.Log.Warn("a body's file has lost its header, so it is neither served nor reclaimed", "path", path)
		}
		return nil
	})
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	return err
}

// isStray takes no lock, which would turn away a writer. A file is in place only while
// its body has a header, so one that comes or goes meanwhile is not mistaken.
func (s *Store) isStray(id ID) bool {
	headless := func() bool {
		_, held, err := s.Header(id)
		return err == nil && !held
	}
	if !headless() {
		return false
	}
	_, err := os.Stat(s.files.path(id))
	return err == nil && headless()
}

func (s *Store) noteStray(id ID) (fresh bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	fresh, s.strays[id] = !s.strays[id], true
	return fresh
}

// OrphanFiles returns the paths of those found that have not been replaced or deleted since.
func (s *Store) OrphanFiles() (paths []string) {
	s.mu.Lock()
	found := slices.Collect(maps.Keys(s.strays))
	s.mu.Unlock()
	for _, id := range found {
		if s.isStray(id) {
			paths = append(paths, s.files.path(id))
			continue
		}
		s.mu.Lock()
		delete(s.strays, id)
		s.mu.Unlock()
	}
	slices.Sort(paths)
	return paths
}
