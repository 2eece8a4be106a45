// Package disk is a node's database: one bbolt file, behind a journal that every
// writer in the node shares.
//
// A commit is one sequential write and one flush of the journal. Its changes are
// then read from a layer in memory, until a checkpoint has moved that into bbolt
// in the background. There are two journals, which take turns.
package disk

import (
	"context"
	"crypto/rand"
	"encoding/binary"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/codec"
	"github.com/michord/michord/internal/crew"
)

// Version numbers the layout of a data directory, and of every record in it.
// Version 1 has no journals.
const Version = 2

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

// DB is an open data directory.
type DB struct {
	bolt *bbolt.DB
	dir  string
	log  *slog.Logger
	// device is nil on real hardware. flushed is whether bbolt was to flush.
	device  Device
	flushed bool
	writes  chan write
	crew    *crew.Crew
	space   space
	stall   stallWatch
	commits atomic.Uint64

	// journals[0] is that of the newer layer, and journals[1] of the checkpoint's.
	journals [2]*journal
	// A checkpoint begins at either limit.
	layerLimit, journalLimit int
	// saved is the last commit that bbolt has whole.
	saved mark
	// mu lets readers see the layers. The committer alone changes them.
	mu         sync.RWMutex
	newer      *layer
	checkpoint *checkpoint // or nil
}

// Open locks dir, which must exist, and creates its database if there is none.
// device is nil but in simulations.
func Open(dir string, device Device, log *slog.Logger) (*DB, error) {
	bolt, err := bbolt.Open(filepath.Join(dir, fileName), 0o600, &bbolt.Options{
		Timeout:         time.Millisecond, // try the lock once
		FreelistType:    bbolt.FreelistMapType,
		InitialMmapSize: initialMap(),
		NoGrowSync:      device != nil,
	})
	if errors.Is(err, bolterrors.ErrTimeout) {
		return nil, fmt.Errorf("the data directory %s is in use by another michord node: stop it, or choose another directory", dir)
	}
	if err != nil {
		return nil, fmt.Errorf("open the database in %s: %w", dir, err)
	}
	db := &DB{bolt: bolt, dir: dir, log: log, device: device, writes: make(chan write)}
	if device != nil {
		db.flushed, bolt.NoSync = !bolt.NoSync, true
	}
	db.fitLayers()
	p, err := db.begin()
	if err == nil {
		err = db.recover(p)
	}
	if err != nil {
		return nil, errors.Join(err, db.closeFiles(false))
	}
	db.crew = crew.New(context.Background())
	db.crew.Go(db.commitLoop)
	db.KeepBallast()
	return db, nil
}

// initialMap reserves address space, because each time the map grows every
// reader and writer waits. Windows would grow the file to match.
func initialMap() int {
	if runtime.GOOS == "windows" || ^uint(0)>>32 == 0 {
		return 0
	}
	return 1 << 30
}

// begin checks the database's version, and gives one that has had no journal its
// first mark.
func (db *DB) begin() (p progress, err error) {
	var version, kept []byte
	err = db.bolt.View(func(tx *bbolt.Tx) error {
		version, kept = stored(tx, nodeBucket, []byte(versionKey)), stored(tx, journalBucket, []byte(progressKey))
		return nil
	})
	switch {
	case err != nil:
		return p, err
	case version != nil && len(version) != 4:
		return p, fmt.Errorf("the database in %s has no readable version", db.dir)
	case version != nil && binary.BigEndian.Uint32(version) > Version:
		return p, fmt.Errorf("the data directory %s has format %d, and this michord reads up to %d: run a newer one", db.dir, binary.BigEndian.Uint32(version), Version)
	case kept != nil:
		return codec.Decode[progress](kept)
	}
	var seed [4]byte
	rand.Read(seed[:])
	err = db.update(func(tx *bbolt.Tx) error {
		p.Done = mark{uint64(tx.ID()), binary.BigEndian.Uint32(seed[:])}
		b, err := tx.CreateBucketIfNotExists([]byte(nodeBucket))
		if err != nil {
			return err
		}
		return errors.Join(b.Put([]byte(versionKey), binary.BigEndian.AppendUint32(nil, Version)), p.put(tx))
	})
	return p, err
}

// recover reads the journals into layers.
func (db *DB) recover(p progress) (err error) {
	for i := range db.journals {
		if db.journals[i], err = openJournal(journalPath(db.dir, i)); err != nil {
			return Explain(err)
		}
	}
	db.saved, db.newer = p.Done, newLayer(p.Done)
	if err = db.journals[0].replay(db.newer); err == nil && db.newer.empty() {
		db.journals[0], db.journals[1] = db.journals[1], db.journals[0]
		err = db.journals[0].replay(db.newer)
	}
	// A layer that was closed must stay so, since a part of it may be in bbolt.
	if err == nil && !db.newer.empty() {
		db.turn()
		err = db.journals[0].replay(db.newer)
	}
	if err != nil {
		return fmt.Errorf("read the journal in %s: %w", db.dir, err)
	}
	if db.newer.end.Number < p.Begun {
		return fmt.Errorf("the journal in %s is damaged or missing: restore the directory whole, or empty it to start a new node", db.dir)
	}
	db.commits.Store(db.newer.end.Number)
	// After a process was killed, what was just read may be only in the kernel's memory.
	if db.device == nil {
		err = db.bolt.Sync()
	} else {
		err = db.device.Commit(db.bolt.Path(), db.flushed)
	}
	for _, j := range db.journals {
		if db.device == nil {
			j.reserve()
		}
		err = errors.Join(err, flushData(j.file, db.device))
	}
	return Explain(errors.Join(err, db.SyncDir(db.dir)))
}

// Commits counts the durable commits in the life of the database. It falls only if
// the directory is replaced by an older copy.
func (db *DB) Commits() uint64 { return db.commits.Load() }

// Dir is the data directory.
func (db *DB) Dir() string { return db.dir }

// Close waits for the commit in progress, and unlocks the directory. It leaves
// everything in bbolt if it can, and otherwise the journals keep it.
func (db *DB) Close() error {
	db.crew.Stop()
	err := db.settle()
	if err != nil {
		db.log.Warn("the latest writes stay in the journals, which the next start needs", "path", db.dir, "err", err)
	}
	return db.closeFiles(err == nil)
}

func (db *DB) closeFiles(removeJournals bool) error {
	return errors.Join(db.journals[0].close(removeJournals), db.journals[1].close(removeJournals), db.bolt.Close())
}

// Exists reports whether dir has a database.
func Exists(dir string) bool {
	_, err := os.Stat(filepath.Join(dir, fileName))
	return err == nil
}

// Destroy closes the database and deletes it.
func (db *DB) Destroy() error {
	db.crew.Stop()
	db.dropBallast()
	return errors.Join(db.closeFiles(true), os.Remove(filepath.Join(db.dir, fileName)))
}

// Explain gives the error of a full disk its kind.
func Explain(err error) error {
	// bbolt keeps only the text of an error in growing its file.
	for _, full := range []error{syscall.ENOSPC, syscall.EDQUOT} {
		if err != nil && strings.Contains(err.Error(), full.Error()) {
			return michord.ErrNoRoom.Errorf("the disk is full: %w", err)
		}
	}
	return err
}
