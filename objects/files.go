package objects

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"sync"
	"syscall"

	"github.com/michord/michord/internal/disk"
	"github.com/michord/michord/internal/formats/chunk"
)

// fileStore keeps the files of large bodies.
//
// A file and its header cannot be written or deleted atomically. So a file is in the transit
// directory, durably, whenever its header is being written or deleted. After a crash only that
// directory needs reading: a file there belongs with the bodies if it has a header, and is
// garbage otherwise.
type fileStore struct {
	db *disk.DB
	// useRoot is needsRoot, except in tests.
	useRoot bool

	mu sync.Mutex // guards durableDirs
	// durableDirs has the directories whose names are known to be flushed. One that merely exists
	// may have been made by another goroutine that has yet to flush it.
	durableDirs map[string]bool
}

// syncEvery is the bytes that are written to a file between flushes. It keeps the dirty pages
// of a huge body few, and its last flush short.
const syncEvery = 32 << 20

const bodiesDir = "bodies"

// HasFiles reports whether the data directory dir has ever held a large body.
func HasFiles(dir string) bool {
	_, err := os.Stat(filepath.Join(dir, bodiesDir))
	return err == nil
}

func (f *fileStore) transitDir() string       { return filepath.Join(f.db.Dir(), "transit") }
func (f *fileStore) transitPath(id ID) string { return filepath.Join(f.transitDir(), id.String()) }

func (f *fileStore) path(id ID) string {
	name := id.String()
	return filepath.Join(f.db.Dir(), bodiesDir, name[:2], name)
}

// mkdir creates dir and its parents within the data directory, and makes their names durable.
func (f *fileStore) mkdir(dir string) error {
	f.mu.Lock()
	durable := f.durableDirs[dir]
	f.mu.Unlock()
	if _, err := os.Stat(dir); err == nil && durable || dir == filepath.Clean(f.db.Dir()) {
		return nil
	}
	if err := f.mkdir(filepath.Dir(dir)); err != nil {
		return err
	}
	if err := os.Mkdir(dir, 0o700); err != nil && !errors.Is(err, fs.ErrExist) {
		return disk.WrapFull(err)
	}
	if err := f.db.SyncDir(filepath.Dir(dir)); err != nil {
		return err
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	f.durableDirs[dir] = true
	return nil
}

// recover empties the transit directory after a restart. It moves a file into place if held
// reports that its body has a header, and otherwise deletes it.
func (f *fileStore) recover(held func(ID) (bool, error)) error {
	entries, err := os.ReadDir(f.transitDir())
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	for _, entry := range entries {
		id, ours := parseID(entry.Name())
		if !ours {
			continue
		}
		keep, err := held(id)
		if err != nil {
			return err
		}
		// If the body already has a file in place, this one is a replacement that may be incomplete.
		_, statErr := os.Stat(f.path(id))
		if inPlace := statErr == nil; keep && !inPlace {
			err = f.moveIntoPlace(id)
		} else {
			err = f.unlink(f.transitPath(id))
		}
		if err != nil {
			return err
		}
	}
	return err
}

// moveIntoPlace moves a body's file out of the transit directory. The move is not flushed,
// since recover would repeat it.
func (f *fileStore) moveIntoPlace(id ID) error {
	if err := f.mkdir(filepath.Dir(f.path(id))); err != nil {
		return err
	}
	return disk.WrapFull(f.rename(f.transitPath(id), f.path(id)))
}

// read visits the chunks from first up to end, each verified and valid only during its visit.
// It returns the index at which it stopped. A wrong, missing or unreadable chunk is
// errDamaged.
func (f *fileStore) read(h Header, first, end int64, visit func(chunk.Chunk) error) (at int64, err error) {
	file, err := f.open(f.path(h.ID))
	if errors.Is(err, fs.ErrNotExist) || errors.Is(err, syscall.EIO) {
		return first, errDamaged
	}
	if err != nil {
		return first, err
	}
	defer file.Close()
	return readChunks(watchedFile{file, f}, h, first, end, visit)
}

// watchedFile reports its slow reads to the detector of hung disks.
type watchedFile struct {
	file  *os.File
	files *fileStore
}

func (w watchedFile) ReadAt(p []byte, offset int64) (n int, err error) {
	err = w.files.watch(func() error {
		n, err = w.file.ReadAt(p, offset)
		return err
	})
	return n, err
}

// readChunks is fileStore.read for a file that is open.
func readChunks(file io.ReaderAt, h Header, first, end int64, visit func(chunk.Chunk) error) (at int64, err error) {
	buf := make(chunk.Chunk, chunk.EncodedSize)
	for at = first; at < end; at++ {
		c := buf[:chunk.DataSize(h.Size, at)+chunk.Overhead]
		_, err := file.ReadAt(c, at*chunk.EncodedSize)
		if err != nil && !errors.Is(err, io.EOF) && !errors.Is(err, syscall.EIO) {
			return at, err
		}
		if _, ok := c.Verify(h.ID, at); err != nil || !ok {
			return at, errDamaged
		}
		if err := visit(c); err != nil {
			return at, err
		}
	}
	return at, nil
}

// remove deletes a body's file, and calls deleteHeader while the file is in transit. If that
// fails, it puts the file back.
func (f *fileStore) remove(id ID, deleteHeader func() error) error {
	if err := f.mkdir(f.transitDir()); err != nil {
		return err
	}
	if err := f.rename(f.path(id), f.transitPath(id)); errors.Is(err, fs.ErrNotExist) {
		return deleteHeader()
	} else if err != nil {
		return err
	}
	err := f.db.SyncDir(f.transitDir())
	if err == nil {
		err = deleteHeader()
	}
	if err != nil {
		return errors.Join(err, f.moveIntoPlace(id))
	}
	return f.unlink(f.transitPath(id))
}

// newFile is a body's file that is being written in the transit directory.
type newFile struct {
	files    *fileStore
	id       ID
	file     *os.File
	unsynced int
	// hasHeader means that the header is written, so that the file must not be deleted.
	hasHeader bool
}

func (f *fileStore) create(id ID) (*newFile, error) {
	if err := f.mkdir(f.transitDir()); err != nil {
		return nil, err
	}
	n := &newFile{files: f, id: id}
	err := f.watch(func() (err error) {
		n.file, err = os.OpenFile(f.transitPath(id), os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600)
		return err
	})
	if err != nil {
		return nil, disk.WrapFull(err)
	}
	return n, nil
}

func (n *newFile) write(c chunk.Chunk) error {
	err := n.files.watch(func() error {
		_, err := n.file.Write(c)
		return err
	})
	if err != nil {
		return disk.WrapFull(err)
	}
	n.unsynced += len(c)
	if n.unsynced < syncEvery {
		return nil
	}
	n.unsynced = 0
	return n.files.db.Sync(n.file)
}

// commit makes the file durable, calls record to make its header durable, and then moves the
// file into place.
func (n *newFile) commit(record func() error) error {
	f := n.files
	err := errors.Join(f.db.Sync(n.file), n.file.Close(), f.db.SyncDir(f.transitDir()), f.mkdir(filepath.Dir(f.path(n.id))))
	if err == nil {
		err = record()
	}
	if err != nil {
		return err
	}
	n.hasHeader = true
	_, err = os.Lstat(f.path(n.id)) // even a new body may replace an orphan
	replacing := !errors.Is(err, fs.ErrNotExist)
	if err := f.moveIntoPlace(n.id); err != nil || !replacing {
		return err
	}
	// A replacement must be durable: if a crash undid the move, recover would keep the old file.
	return f.db.SyncDir(filepath.Dir(f.path(n.id)))
}

// abort deletes the file, unless its header has been written. If that fails, recover deletes
// it at the next start.
func (n *newFile) abort() {
	if !n.hasHeader {
		_ = n.file.Close()
		_ = n.files.unlink(n.files.transitPath(n.id))
	}
}

// hasLength reports whether a body's file exists and is as long as its header says.
func (f *fileStore) hasLength(h Header) bool {
	info, err := os.Stat(f.path(h.ID))
	return err == nil && info.Size() == h.Size+chunk.Count(h.Size)*chunk.Overhead
}
