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

// files is where large bodies are. A file is in transit while its header is
// being written or deleted, so that after a crash only that one directory needs
// reading: a file there belongs with the bodies if it has a header.
type files struct {
	db *disk.DB
	// viaRoot has files opened, renamed and removed through an os.Root: see needsRoot.
	viaRoot bool

	mu sync.Mutex
	// durable has the directories whose names are known to be flushed. One that
	// merely exists may still be on its way to the disk.
	durable map[string]bool
}

// syncEvery keeps the last flush of a huge body short, and its dirty pages few.
const syncEvery = 32 << 20

const bodiesDir = "bodies"

// HasFiles reports whether a data directory has ever held a large body.
func HasFiles(dir string) bool {
	_, err := os.Stat(filepath.Join(dir, bodiesDir))
	return err == nil
}

func (f *files) transitDir() string   { return filepath.Join(f.db.Dir(), "transit") }
func (f *files) transit(id ID) string { return filepath.Join(f.transitDir(), id.String()) }

func (f *files) path(id ID) string {
	name := id.String()
	return filepath.Join(f.db.Dir(), bodiesDir, name[:2], name)
}

func (f *files) mkdir(dir string) error {
	f.mu.Lock()
	durable := f.durable[dir]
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
	f.durable[dir] = true
	return nil
}

func (f *files) recover(held func(ID) (bool, error)) error {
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
		// With one already in place, this is an unfinished replacement for it.
		if _, missing := os.Stat(f.path(id)); keep && missing != nil {
			err = f.shelve(id)
		} else {
			err = f.unlink(f.transit(id))
		}
		if err != nil {
			return err
		}
	}
	return err
}

func (f *files) shelve(id ID) error {
	if err := f.mkdir(filepath.Dir(f.path(id))); err != nil {
		return err
	}
	return disk.WrapFull(f.rename(f.transit(id), f.path(id)))
}

// read visits sound chunks, each valid until the next, and returns the index of
// the one at which it stopped. A wrong or missing chunk is errDamaged.
func (f *files) read(h Header, first, end int64, visit func(chunk.Chunk) error) (at int64, err error) {
	file, err := f.open(f.path(h.ID))
	if errors.Is(err, fs.ErrNotExist) || errors.Is(err, syscall.EIO) {
		return first, errDamaged
	}
	if err != nil {
		return first, err
	}
	defer file.Close()
	buf := make(chunk.Chunk, chunk.EncodedSize)
	for at = first; at < end; at++ {
		c := buf[:chunk.DataSize(h.Size, at)+chunk.Overhead]
		err := f.watch(func() error {
			_, err := file.ReadAt(c, at*chunk.EncodedSize)
			return err
		})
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

// remove deletes a file, and its header through forget.
func (f *files) remove(id ID, forget func() error) error {
	if err := f.mkdir(f.transitDir()); err != nil {
		return err
	}
	if err := f.rename(f.path(id), f.transit(id)); errors.Is(err, fs.ErrNotExist) {
		return forget()
	} else if err != nil {
		return err
	}
	err := f.db.SyncDir(f.transitDir())
	if err == nil {
		err = forget()
	}
	if err != nil {
		return errors.Join(err, f.shelve(id))
	}
	return f.unlink(f.transit(id))
}

// draft is a file being written.
type draft struct {
	files    *files
	id       ID
	file     *os.File
	unsynced int
	// recorded means that a header names the file, so that it must stay.
	recorded bool
}

func (f *files) create(id ID) (*draft, error) {
	if err := f.mkdir(f.transitDir()); err != nil {
		return nil, err
	}
	d := &draft{files: f, id: id}
	err := f.watch(func() (err error) {
		d.file, err = os.OpenFile(f.transit(id), os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600)
		return err
	})
	if err != nil {
		return nil, disk.WrapFull(err)
	}
	return d, nil
}

func (d *draft) write(c chunk.Chunk) error {
	err := d.files.watch(func() error {
		_, err := d.file.Write(c)
		return err
	})
	if err != nil {
		return disk.WrapFull(err)
	}
	if d.unsynced += len(c); d.unsynced < syncEvery {
		return nil
	}
	d.unsynced = 0
	return d.files.db.Sync(d.file)
}

// commit makes the file durable, then its header through record.
func (d *draft) commit(record func() error) error {
	f := d.files
	err := errors.Join(f.db.Sync(d.file), d.file.Close(), f.db.SyncDir(f.transitDir()), f.mkdir(filepath.Dir(f.path(d.id))))
	if err == nil {
		err = record()
	}
	if err != nil {
		return err
	}
	d.recorded = true
	_, err = os.Lstat(f.path(d.id)) // a file may be there that has lost its header
	replacing := !errors.Is(err, fs.ErrNotExist)
	if err := f.shelve(d.id); err != nil || !replacing {
		return err
	}
	// Were a crash to undo the move, recover would keep the old file.
	return f.db.SyncDir(filepath.Dir(f.path(d.id)))
}

// abandon does nothing after a commit. What it fails to delete, recover will.
func (d *draft) abandon() {
	if !d.recorded {
		_ = d.file.Close()
		_ = d.files.unlink(d.files.transit(d.id))
	}
}

// hasLength reports whether a body's file exists and is as long as its header says.
func (f *files) hasLength(h Header) bool {
	info, err := os.Stat(f.path(h.ID))
	return err == nil && info.Size() == h.Size+chunk.Count(h.Size)*chunk.Overhead
}
