// Package disk is a node's database: one bbolt file, behind a journal that every
// writer in the node shares.
//
// A commit is one sequential write and one flush of the journal. Its changes are
// then read from a layer in memory, until a checkpoint has moved that into bbolt
// in the background. There are two journals, which take turns.
//
// Every row has a checksum, and every bucket a tally of its rows. Damaged rows are taken
// out of the file, and leave a gap: a range of keys that cannot be said to be absent.
// Damage that cannot be confined so ends the use of the database.
package disk

import (
	"errors"
	"log/slog"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
	"syscall"

	"go.etcd.io/bbolt"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/tasks"
)

// Version numbers the layout of a data directory, and of every record in it.
// Version 1 has no journals, and the rows of versions 1 and 2 have no checksums.
const Version = 3

const (
	fileName   = "michord.db"
	nodeBucket = "node"
	versionKey = "version"
)

// Device stands in for the hardware under a simulated node's files. It takes
// over every flush, so that it knows what a crash would lose.
type Device interface {
	// Commit comes before each transaction on the database at path, and says
	// whether bbolt would have flushed it. An error fails the transaction.
	Commit(path string, flushed bool) error
	// Journal comes before each write to the journal at path. Until that file's
	// next Flush, nothing from offset on is durable. An error fails the write.
	Journal(path string, offset int64) error
	// Flush makes a file, or the names in a directory, durable.
	Flush(f *os.File) error
	Space() (free, total int64)
}

// LimitedDevice is a Device that has only so much room.
type LimitedDevice interface {
	// Limit is the size to which the file at path may grow.
	Limit(path string) int64
}

// canFill reports whether the disk can run out of room, and so is worth reserving some on.
func (db *DB) canFill() bool {
	_, limited := db.device.(LimitedDevice)
	return limited || db.device == nil
}

// fits fails as a full disk does, if a file cannot have a size. device may be nil.
func fits(device Device, path string, size int64) error {
	if limited, ok := device.(LimitedDevice); ok && size > limited.Limit(path) {
		return syscall.ENOSPC
	}
	return nil
}

// DB is an open data directory.
type DB struct {
	dir, path string
	lock      *os.File
	log       *slog.Logger
	// device is nil on real hardware.
	device  Device
	writes  chan write
	tasks   *tasks.Group
	space   space
	stall   stallWatch
	damage  damageState
	commits atomic.Uint64
	// upkeep rings when the file may need repair or compaction.
	upkeep tasks.Trigger

	// file is read through snapshot, which is nil after Close. Whoever reads its pages
	// holds reading, after mu if it needs both, or is the writer.
	file     *os.File
	snapshot atomic.Pointer[snapshot]
	reading  sync.RWMutex

	// writer has a token while someone may change the file, and guards bolt, which is
	// opened when it is needed.
	writer   chan struct{}
	bolt     *bbolt.DB
	boltFile *os.File
	// stepPages bounds the bytes that a transaction writes anew, and growthStep those
	// by which the file grows ahead of need.
	stepPages, growthStep int

	// journals[0] is that of the newer layer, and journals[1] of the checkpoint's.
	journals [2]*journal
	salt     []byte
	// A checkpoint begins at either limit.
	layerLimit, journalLimit int
	// saved is the last commit that bbolt has whole.
	saved mark
	// mu lets readers see the layers. The committer alone changes them.
	mu         sync.RWMutex
	newer      *layer
	checkpoint *checkpoint // or nil
}

// Commits counts the durable commits in the life of the database. It falls only if
// the directory is replaced by an older copy.
func (db *DB) Commits() uint64 { return db.commits.Load() }

// Dir is the data directory.
func (db *DB) Dir() string { return db.dir }

// Close waits for the commit in progress, and unlocks the directory. It leaves
// everything in bbolt if it can, and otherwise the journals keep it.
func (db *DB) Close() error {
	db.tasks.Stop()
	err := db.settle()
	if err != nil && db.Err() == nil {
		db.log.Warn("the latest writes stay in the journals, which the next start needs", "path", db.dir, "err", err)
	}
	return errors.Join(db.closeFiles(err == nil && db.expectJournals(false) == nil), db.lock.Close())
}

// expectJournals records whether Open must find both journals.
func (db *DB) expectJournals(expect bool) error {
	return db.asWriter(func() error {
		p := db.snapshot.Load().progress
		if p.Journals == expect {
			return nil
		}
		p.Journals = expect
		return db.update(p.put)
	})
}

// closeFiles leaves the directory locked.
func (db *DB) closeFiles(removeJournals bool) error {
	db.writer <- struct{}{}
	defer func() { <-db.writer }()
	db.publish(nil, false)
	err := errors.Join(db.journals[0].close(removeJournals), db.journals[1].close(removeJournals), db.closeBolt())
	if db.file != nil {
		err = errors.Join(err, db.file.Close())
	}
	return err
}

// Exists reports whether dir has a database.
func Exists(dir string) bool {
	_, err := os.Stat(filepath.Join(dir, fileName))
	return err == nil
}

// Destroy closes the database and deletes it. If it is killed midway, the directory can be opened.
func (db *DB) Destroy() error {
	db.tasks.Stop()
	db.dropBallast()
	_ = db.expectJournals(false) // a disk that fails this can still delete
	return errors.Join(db.closeFiles(true), os.Remove(db.path), db.lock.Close())
}

// WrapFull gives the error of a full disk its kind.
func WrapFull(err error) error {
	if isFull(err) {
		return michord.ErrNoRoom.Errorf("the disk is full: %w", err)
	}
	return err
}
