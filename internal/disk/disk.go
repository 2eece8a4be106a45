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

// Version is the format of a data directory and of every record in it. Format 1 has no
// journals, and the rows of formats 1 and 2 have no checksums.
const Version = 3

const (
	fileName   = "michord.db"
	nodeBucket = "node"
	versionKey = "version"
)

// Device simulates the hardware under a node's files. Every flush goes to it instead of the
// operating system, so that it knows what a crash would lose.
type Device interface {
	// Commit is called before each transaction on the database at path. flushed says whether bbolt
	// would have flushed it. An error fails the transaction.
	Commit(path string, flushed bool) error
	// Journal is called before each write to the journal at path. Until that file's next Flush,
	// nothing from offset on is durable. An error fails the write.
	Journal(path string, offset int64) error
	// Flush makes a file, or the names in a directory, durable.
	Flush(f *os.File) error
	// Space returns the free and total bytes of the file system.
	Space() (free, total int64)
}

// LimitedDevice is a Device that can run out of room.
type LimitedDevice interface {
	// Limit returns the size to which the file at path may grow.
	Limit(path string) int64
}

// canFill reports whether the disk can run out of room, so that reserving some is worthwhile.
func (db *DB) canFill() bool {
	_, limited := db.device.(LimitedDevice)
	return limited || db.device == nil
}

// checkLimit fails as a full disk does if the device does not let a file grow to size. device
// may be nil.
func checkLimit(device Device, path string, size int64) error {
	if limited, ok := device.(LimitedDevice); ok && size > limited.Limit(path) {
		return syscall.ENOSPC
	}
	return nil
}

// DB is the database of an open data directory. It is safe for concurrent use.
type DB struct {
	// These do not change after Open.
	dir, path string
	// dirLock keeps other processes out of dir.
	dirLock *os.File
	log     *slog.Logger
	// device is nil on real hardware.
	device Device
	// file is the bbolt file, opened for this package's own reads and for the rewriter.
	file *os.File
	// salt is progress.Salt.
	salt []byte
	// A checkpoint begins when the active memtable or its journal reaches its limit, in bytes.
	memtableLimit, journalLimit int
	// stepPages limits the bytes of pages that one transaction rewrites, and growthStep the
	// bytes by which the file grows ahead of need.
	stepPages, growthStep int

	// These are safe for concurrent use.
	tasks  *tasks.Group
	writes chan write
	// maintenance fires when the file may need repair or compaction.
	maintenance tasks.Trigger
	space       space
	stall       stallDetector
	damage      damageState
	commits     atomic.Uint64

	// These belong to the committer's goroutine, or to Open and Close while that is not running.
	//
	// journals[0] has the records of the active memtable, and journals[1] those of the
	// checkpoint's.
	journals [2]*journal
	// checkpointed is the last commit that the file wholly has.
	checkpointed commitID

	// mu guards the memtables. Only the committer changes them, so it reads them without mu.
	mu     sync.RWMutex
	active *memtable
	// checkpoint has the frozen memtable. It is nil if no checkpoint is running.
	checkpoint *checkpoint

	// snapshot is the file's latest transaction, or nil after Close. To read its pages, hold
	// either pagesMu for reading or writerLock. Whoever needs both mu and pagesMu takes mu first.
	pagesMu  sync.RWMutex
	snapshot atomic.Pointer[snapshot]

	// writerLock is held, by sending to it, to change the file. It guards bolt, which is opened
	// when it is needed, and boltFile, which is bolt's handle on the file.
	writerLock chan struct{}
	bolt       *bbolt.DB
	boltFile   *os.File
}

// Commits returns the number of the last durable commit. It falls only if the directory is
// replaced by an older copy.
func (db *DB) Commits() uint64 { return db.commits.Load() }

// Dir returns the data directory.
func (db *DB) Dir() string { return db.dir }

// Close waits for the commit in progress, checkpoints everything, removes the journals and
// unlocks the directory. If the checkpoint fails, the journals stay, and the next Open replays
// them.
func (db *DB) Close() error {
	db.tasks.Stop()
	err := db.checkpointAll()
	if err != nil && db.Err() == nil {
		db.log.Warn("the latest writes stay in the journals, which the next start needs", "path", db.dir, "err", err)
	}
	return errors.Join(db.closeFiles(err == nil && db.expectJournals(false) == nil), db.dirLock.Close())
}

// expectJournals records in the file whether the next Open must find both journals. It is set
// only when both are durable, and cleared before either is removed, so that no crash makes a
// missing journal look like damage.
func (db *DB) expectJournals(expect bool) error {
	return db.withWriterLock(func() error {
		p := db.snapshot.Load().progress
		if p.Journals == expect {
			return nil
		}
		p.Journals = expect
		return db.update(p.put)
	})
}

// closeFiles closes the file and the journals, but leaves the directory locked.
func (db *DB) closeFiles(removeJournals bool) error {
	db.writerLock <- struct{}{}
	defer func() { <-db.writerLock }()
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

// Destroy closes the database and deletes it. If the process is killed midway, the directory
// can still be opened.
func (db *DB) Destroy() error {
	db.tasks.Stop()
	db.dropBallast()
	_ = db.expectJournals(false) // a disk that cannot write this may still be able to delete
	return errors.Join(db.closeFiles(true), os.Remove(db.path), db.dirLock.Close())
}

// WrapFull gives err the kind michord.ErrNoRoom if it means that the disk is full, and
// otherwise returns it as it is.
func WrapFull(err error) error {
	if isFull(err) {
		return michord.ErrNoRoom.Errorf("the disk is full: %w", err)
	}
	return err
}
