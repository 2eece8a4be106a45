package objects

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
)

// An orphan is the file of a large body whose header is damaged or missing. If a pointer names
// this node as a holder of the body, repair replaces it. Otherwise the file stays, and the
// operator is told. It cannot be reclaimed: the key was in the header, so no arc can be asked
// whether the body is still needed, and it may be the last copy.

// maxOrphans limits the orphans that are remembered, and so those that are logged.
const maxOrphans = 1024

// FindOrphanFiles examines the files of all large bodies, and logs each orphan that it has not
// logged before.
func (s *Store) FindOrphanFiles(ctx context.Context) error {
	known := len(s.OrphanFiles())
	err := filepath.WalkDir(filepath.Join(s.cfg.DB.Dir(), bodiesDir), func(path string, entry fs.DirEntry, err error) error {
		if err != nil || ctx.Err() != nil {
			return errors.Join(err, ctx.Err())
		}
		if id, ours := parseID(entry.Name()); ours && known < maxOrphans && s.isOrphan(id) && s.orphans.add(id) {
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

// isOrphan reports whether a body has a file in place but no header. It does not take the
// body's lock, which would make a writer fail. It looks for the header both before and after
// the file instead. A file is normally in place only while it has a header, so a body that
// arrives or is dropped meanwhile is not mistaken for an orphan.
func (s *Store) isOrphan(id ID) bool {
	hasNoHeader := func() bool {
		_, held, err := s.Header(id)
		return err == nil && !held
	}
	if !hasNoHeader() {
		return false
	}
	_, err := os.Stat(s.files.path(id))
	return err == nil && hasNoHeader()
}

// OrphanFiles returns the paths of the orphans that FindOrphanFiles has found, except those
// that have since been replaced or deleted.
func (s *Store) OrphanFiles() (paths []string) {
	for _, id := range s.orphans.list() {
		if s.isOrphan(id) {
			paths = append(paths, s.files.path(id))
		} else {
			s.orphans.remove(id)
		}
	}
	slices.Sort(paths)
	return paths
}
