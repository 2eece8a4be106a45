package sim

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"sync"
	"syscall"
	"time"

	"github.com/michord/michord/internal/disk"
)

const (
	driveSize = 1 << 40
	// writeback is how long the simulated kernel keeps unflushed data only in memory.
	writeback = 30 * time.Second
)

var errPowerCut = errors.New("the power is off")

// drive is the disk.Device under one run of a node. The files are real. The drive tracks which
// parts of them have been flushed, so that a power cut can remove the rest.
type drive struct {
	dir     string
	latency time.Duration

	mu sync.Mutex // guards the rest
	// off is set once the power is cut.
	off  bool
	free int64
	// hung is non-nil while the drive answers nothing, and is closed to end that.
	hung chan struct{}
	// flushedSizes and flushedPaths have the length and location of each body's file as of its
	// last flush, and its directory's. They are keyed by base name, which a move does not change.
	flushedSizes map[string]int64
	flushedPaths map[string]string
	// database, if set, is the path of a database that has unflushed transactions. A copy of it
	// from before them, made at copiedAt, is at flushedCopy().
	database string
	copiedAt time.Time
	// unflushed has the offset at which each journal's unflushed records start.
	unflushed map[string]int64
}

func newDrive(dir string, latency time.Duration, free int64) (*drive, error) {
	d := &drive{dir: dir, latency: latency, free: free, flushedSizes: map[string]int64{}, flushedPaths: map[string]string{}, unflushed: map[string]int64{}}
	return d, d.eachBody(func(path string, size int64) error {
		d.flushedSizes[filepath.Base(path)], d.flushedPaths[filepath.Base(path)] = size, path
		return nil
	})
}

func (d *drive) flushedCopy() string { return d.dir + ".flushed" }

// eachBody visits the files in the data directory's subdirectories.
func (d *drive) eachBody(visit func(path string, size int64) error) error {
	sizes := map[string]int64{}
	err := filepath.WalkDir(d.dir, func(path string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() || filepath.Dir(path) == d.dir {
			return err
		}
		info, err := entry.Info()
		if err == nil {
			sizes[path] = info.Size()
		}
		return err
	})
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	for path, size := range sizes {
		err = errors.Join(err, visit(path, size))
	}
	return err
}

// beginWrite waits for as long as one write takes, and for as long as the drive hangs. It
// returns either nil with d.mu held, or the write's error with d.mu released.
func (d *drive) beginWrite() error {
	if d.latency > 0 {
		time.Sleep(d.latency)
	}
	d.mu.Lock()
	for d.hung != nil {
		hung := d.hung
		d.mu.Unlock()
		<-hung
		d.mu.Lock()
	}
	if !d.off && d.free >= 0 {
		return nil
	}
	defer d.mu.Unlock()
	if d.off {
		return errPowerCut
	}
	return syscall.ENOSPC
}

func (d *drive) Commit(path string, flushed bool) error {
	if err := d.beginWrite(); err != nil {
		return err
	}
	defer d.mu.Unlock()
	switch {
	case flushed:
		d.database = ""
	case d.database == "" || time.Since(d.copiedAt) > writeback:
		d.database, d.copiedAt = path, time.Now()
		return copyFile(path, d.flushedCopy())
	}
	return nil
}

func (d *drive) Journal(path string, offset int64) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.off {
		return errPowerCut
	}
	if from, ok := d.unflushed[path]; !ok || offset < from {
		d.unflushed[path] = offset
	}
	return nil
}

func (d *drive) Flush(f *os.File) error {
	if err := d.beginWrite(); err != nil {
		return err
	}
	defer d.mu.Unlock()
	if _, journal := d.unflushed[f.Name()]; journal {
		delete(d.unflushed, f.Name())
		return nil
	}
	info, err := f.Stat()
	if err != nil {
		return err
	}
	if !info.IsDir() {
		d.flushedSizes[info.Name()] = info.Size()
		return nil
	}
	names, err := f.Readdirnames(0)
	for _, name := range names {
		d.flushedPaths[name] = filepath.Join(f.Name(), name)
	}
	return err
}

func (d *drive) Space() (free, total int64) {
	d.mu.Lock()
	defer d.mu.Unlock()
	return max(d.free, 0), driveSize
}

// limitedDrive is a drive of a fixed size, whose free space is what the files in the data
// directory leave.
type limitedDrive struct {
	*drive
	size int64
}

// limitedTo returns the drive as a device of size bytes. Zero means no limit.
func (d *drive) limitedTo(size int64) disk.Device {
	if size == 0 {
		return d
	}
	return limitedDrive{d, size}
}

// room returns the free bytes. It is negative if a body has been written past the end of the
// drive.
func (d limitedDrive) room() int64 { return d.size - usedBy(d.dir) }

func (d limitedDrive) Space() (free, total int64) {
	free, _ = d.drive.Space()
	return max(min(free, d.room()), 0), d.size
}

func (d limitedDrive) Limit(path string) int64 { return usedBy(path) + max(d.room(), 0) }

// Flush fails for a body that does not fit. It cannot fail sooner, since a body's writes do
// not go through the device.
func (d limitedDrive) Flush(f *os.File) error {
	if info, err := f.Stat(); err == nil && !info.IsDir() && filepath.Dir(f.Name()) != d.dir && d.room() < 0 {
		return syscall.ENOSPC
	}
	return d.drive.Flush(f)
}

// usedBy returns the size of a file, or of all files below a directory. It ignores files that
// vanish meanwhile.
func usedBy(root string) (bytes int64) {
	_ = filepath.Walk(root, func(_ string, info fs.FileInfo, err error) error {
		if err == nil && !info.IsDir() {
			bytes += info.Size()
		}
		return nil
	})
	return bytes
}

// DiskUsed returns the total size of the files in the host's data directory.
func (h *Host) DiskUsed() int64 { return usedBy(h.Config.DataDir) }

func (d *drive) setFree(free int64) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.free = free
}

func (d *drive) setHung(hung bool) {
	d.mu.Lock()
	defer d.mu.Unlock()
	switch {
	case hung && d.hung == nil:
		d.hung = make(chan struct{})
	case !hung && d.hung != nil:
		close(d.hung)
		d.hung = nil
	}
}

func (d *drive) cutPower() {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.off = true
}

// loseUnflushed undoes every write that was not flushed, and leaves a torn record in each
// journal that had one. It is called after cutPower, once the node has closed its files.
func (d *drive) loseUnflushed() error {
	if d.database != "" {
		if err := os.Rename(d.flushedCopy(), d.database); err != nil {
			return err
		}
	}
	for path, from := range d.unflushed {
		const torn = 11 // bytes of the record that reached the disk
		if err := os.Truncate(path, from+torn); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
	}
	return d.eachBody(func(path string, size int64) error {
		name := filepath.Base(path)
		durable, named := d.flushedPaths[name]
		if !named {
			return os.Remove(path)
		}
		return errors.Join(os.Truncate(path, min(size, d.flushedSizes[name])), os.Rename(path, durable))
	})
}

func copyFile(from, to string) error {
	in, err := os.Open(from)
	if err != nil {
		return err
	}
	defer in.Close()
	out, err := os.Create(to)
	if err != nil {
		return err
	}
	_, err = io.Copy(out, in)
	return errors.Join(err, out.Close())
}
