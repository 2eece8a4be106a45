// Package disk is a node's database: one bbolt file, with one group commit for
// every writer in the node.
package disk

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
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
)

// Version numbers the layout of a data directory, and of every record in it.
const Version = 1

const (
	fileName   = "michord.db"
	nodeBucket = "node"
	versionKey = "version"
	// maxCommit bounds the bytes in one transaction, which are held in memory.
	maxCommit = 16 << 20
)

// ErrClosed is the result of a write after Close.
var ErrClosed = errors.New("the database is closed")

// Device stands in for the hardware under a simulated node's files. It takes
// over every flush, so that it knows what a crash would lose.
type Device interface {
	// Commit comes before each transaction on the database at path, and says
	// whether bbolt would have flushed it. An error fails the transaction.
	Commit(path string, flushed bool) error
	// Flush makes a file, or the names in a directory, durable.
	Flush(f *os.File) error
	Space() (free, total int64)
}

// DB is an open data directory.
type DB struct {
	bolt *bbolt.DB
	dir  string
	// device is nil on real hardware. flushed is whether bbolt was to flush.
	device  Device
	flushed bool
	writes  chan write
	stop    chan struct{}
	stopped sync.WaitGroup
	space   space
	commits atomic.Uint64
}

type write struct {
	batch *Batch
	done  chan error
}

// Open locks dir, which must exist, and creates its database if there is none.
// device is nil but in simulations.
func Open(dir string, device Device) (*DB, error) {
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
	db := &DB{bolt: bolt, dir: dir, device: device, writes: make(chan write), stop: make(chan struct{})}
	if device != nil {
		db.flushed, bolt.NoSync = !bolt.NoSync, true
	}
	db.stopped.Go(db.commitLoop)
	err = bolt.View(func(tx *bbolt.Tx) error {
		db.commits.Store(uint64(tx.ID()))
		return nil
	})
	if err := cmp.Or(err, db.checkVersion()); err != nil {
		return nil, errors.Join(err, db.Close())
	}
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

func (db *DB) checkVersion() error {
	stored, err := db.Get(nodeBucket, []byte(versionKey))
	switch {
	case err != nil:
		return err
	case stored == nil:
		var b Batch
		b.Put(nodeBucket, []byte(versionKey), binary.BigEndian.AppendUint32(nil, Version))
		return errors.Join(db.Write(&b), db.SyncDir(db.dir))
	case len(stored) != 4:
		return fmt.Errorf("the database in %s has no readable version", db.dir)
	}
	if version := binary.BigEndian.Uint32(stored); version > Version {
		return fmt.Errorf("the data directory %s has format %d, and this michord reads up to %d: run a newer one", db.dir, version, Version)
	}
	return nil
}

// Commits counts the durable transactions in the life of the database. It falls
// only if the file is replaced by an older copy.
func (db *DB) Commits() uint64 { return db.commits.Load() }

// Dir is the data directory.
func (db *DB) Dir() string { return db.dir }

// Close waits for the commit in progress, and unlocks the directory.
func (db *DB) Close() error {
	close(db.stop)
	db.stopped.Wait()
	return db.bolt.Close()
}

// Exists reports whether dir has a database.
func Exists(dir string) bool {
	_, err := os.Stat(filepath.Join(dir, fileName))
	return err == nil
}

// Destroy closes the database and deletes it.
func (db *DB) Destroy() error {
	db.dropBallast()
	return errors.Join(db.Close(), os.Remove(filepath.Join(db.dir, fileName)))
}

// Write applies a batch atomically, and returns once it is durable.
func (db *DB) Write(b *Batch) error {
	if len(b.ops) == 0 {
		return nil
	}
	if err := b.check(); err != nil {
		return err
	}
	w := write{b, make(chan error, 1)}
	select {
	case db.writes <- w:
		return <-w.done
	case <-db.stop:
		return ErrClosed
	}
}

// commitLoop has no timer: whoever queued during one commit shares the next.
func (db *DB) commitLoop() {
	for {
		var group []write
		select {
		case w := <-db.writes:
			group = append(group, w)
		case <-db.stop:
			return
		}
	gather:
		for size := group[0].batch.size; size < maxCommit; {
			select {
			case w := <-db.writes:
				group = append(group, w)
				size += w.batch.size
			default:
				break gather
			}
		}
		err := db.commit(group)
		if errors.Is(err, michord.ErrNoRoom) && db.dropBallast() {
			err = db.commit(group)
		}
		if err == nil {
			db.commits.Add(1)
		}
		for _, w := range group {
			w.done <- err
		}
	}
}

func (db *DB) commit(group []write) error {
	if db.device != nil {
		if err := db.device.Commit(db.bolt.Path(), db.flushed); err != nil {
			return Explain(err)
		}
	}
	return Explain(db.bolt.Update(func(tx *bbolt.Tx) error {
		for _, w := range group {
			if err := w.batch.apply(tx); err != nil {
				return err
			}
		}
		return nil
	}))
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
