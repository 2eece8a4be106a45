package disk

import (
	"errors"
	"os"
	"runtime"
	"runtime/debug"
	"syscall"
	"time"

	"go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"

	"github.com/michord/michord"
)

// errNeedsRepair aborts a transaction that has reached a damaged page, before it changes that
// page.
var errNeedsRepair = errors.New("a page of the database needs repair")

// withWriterLock runs work while nothing else changes the file. It repairs the file first if
// damage is known or suspected. If work returns errNeedsRepair, it repairs the file and runs
// work once more.
func (db *DB) withWriterLock(work func() error) error {
	db.writerLock <- struct{}{}
	defer func() { <-db.writerLock }()
	s, err := db.reload()
	if err != nil {
		return err
	}
	db.discard(s)
	known := db.snapshot.Load()
	changedOnDisk := s.fingerprint != known.fingerprint
	if !s.needsRepair && !known.needsRepair && !changedOnDisk && !db.damage.suspected() {
		if err := work(); !errors.Is(err, errNeedsRepair) {
			return err
		}
	}
	if err := db.repair(); err != nil {
		return err
	}
	return work()
}

// reload reads the file's newest transaction, which must be no older than the last one known.
func (db *DB) reload() (*snapshot, error) {
	if err := db.damage.failed(); err != nil {
		return nil, err
	}
	known := db.snapshot.Load()
	if known == nil {
		return nil, ErrClosed
	}
	s, err := load(db.file, known.mapped)
	if err == nil && s.tx() < known.tx() {
		err = corruptf("its newest meta page is not valid")
	}
	if err != nil {
		db.discard(s)
		return nil, db.fail(err)
	}
	return s, nil
}

func sameMapping(a, b *snapshot) bool {
	return a != nil && b != nil && len(a.mapped) > 0 && len(b.mapped) > 0 && &a.mapped[0] == &b.mapped[0]
}

// discard releases a snapshot's memory map, unless the published snapshot shares it.
func (db *DB) discard(s *snapshot) {
	if !sameMapping(s, db.snapshot.Load()) {
		unmapFile(s.mapped)
	}
}

// publish makes s the snapshot that readers use, after waiting for the readers of the old one.
// checked means that s accounts for all the damage that readers have reported.
func (db *DB) publish(s *snapshot, checked bool) {
	db.pagesMu.Lock()
	defer db.pagesMu.Unlock()
	if old := db.snapshot.Swap(s); old != nil {
		db.discard(old)
	}
	if checked {
		db.damage.clearSuspects()
	}
}

// transact runs one transaction, by bbolt or by a rewriter, and publishes the result.
func (db *DB) transact(run func() error) error {
	before := db.snapshot.Load().tx()
	err := db.Watch(func() error {
		if db.device != nil {
			if err := db.device.Commit(db.path, true); err != nil {
				return err
			}
		}
		return run()
	})
	// Look at the file even after an error, since a transaction whose last flush failed is in it all
	// the same.
	s, loadErr := db.reload()
	if loadErr != nil {
		return loadErr
	}
	if s.tx() == before {
		db.discard(s)
		if err == nil {
			return db.fail(corruptf("it does not keep what is written to it"))
		}
		return WrapFull(err)
	}
	db.publish(s, false)
	db.remeasure() // the file has grown, and its memtable will soon stop being counted as pending
	return WrapFull(err)
}

// withBallast runs work. If that fails for lack of room, it deletes the ballast and tries once
// more.
func (db *DB) withBallast(work func() error) error {
	err := work()
	if errors.Is(err, michord.ErrNoRoom) && db.dropBallast() {
		err = work()
	}
	return err
}

// update runs one bbolt transaction, which is durable when it returns nil. A panic in bbolt
// makes the database unusable. The caller holds the writer lock.
func (db *DB) update(work func(*bbolt.Tx) error) error {
	return db.transact(func() (err error) {
		defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
		defer func() {
			if reason := recover(); reason != nil {
				db.abandonBolt()
				err = db.fail(corruptf("bbolt cannot use it: %v", reason))
			}
		}()
		if err := db.openBolt(); err != nil {
			return err
		}
		if limited, ok := db.device.(LimitedDevice); ok {
			db.bolt.MaxSize, db.bolt.AllocSize = int(limited.Limit(db.path)), 0
		}
		if err = db.bolt.Update(work); err != nil {
			// If bbolt cannot grow its memory map, as on a full disk under Windows, it is left with none, and
			// is useless until it is reopened.
			_ = db.closeBolt()
		}
		if errors.Is(err, bolterrors.ErrMaxSizeReached) {
			return syscall.ENOSPC
		}
		return err
	})
}

// rewrite runs one transaction of a rewriter. It closes bbolt first, since the list of free
// pages that bbolt keeps in memory would become wrong. The caller holds the writer lock.
func (db *DB) rewrite(work func(*rewriter) error) error {
	return db.withBallast(func() error {
		return db.transact(func() error {
			if err := db.closeBolt(); err != nil {
				return err
			}
			return needsRepairIfCorrupt(catchFault(func() error {
				w, err := newRewriter(db.snapshot.Load(), db.device)
				if err != nil {
					return err
				}
				return work(w)
			}))
		})
	})
}

// needsRepairIfCorrupt turns a corruptError into errNeedsRepair, so that a check of the whole
// file decides how bad the damage is.
func needsRepairIfCorrupt(err error) error {
	if _, corrupt := errors.AsType[corruptError](err); corrupt {
		return errNeedsRepair
	}
	return err
}

func (db *DB) openBolt() (err error) {
	if db.bolt != nil {
		return nil
	}
	db.bolt, err = bbolt.Open(db.path, 0o600, &bbolt.Options{
		Timeout:         time.Millisecond, // try the lock once
		FreelistType:    bbolt.FreelistMapType,
		InitialMmapSize: initialMap(),
		NoGrowSync:      db.device != nil,
		NoSync:          db.device != nil,
		NoStatistics:    true,
		OpenFile: func(name string, flag int, mode os.FileMode) (_ *os.File, err error) {
			db.boltFile, err = os.OpenFile(name, flag&^os.O_CREATE, mode)
			return db.boltFile, err
		},
	})
	if err == nil {
		db.bolt.AllocSize = db.growthStep
	}
	return err
}

// initialMap returns the address space for bbolt to reserve. It is large, because each time
// the map grows, bbolt copies all that the transaction has changed. It is zero on 32-bit
// systems, and on Windows, which would grow the file to match.
func initialMap() int {
	if runtime.GOOS == "windows" || ^uint(0)>>32 == 0 {
		return 0
	}
	return 1 << 30
}

func (db *DB) closeBolt() error {
	bolt := db.bolt
	db.bolt, db.boltFile = nil, nil
	if bolt == nil {
		return nil
	}
	return bolt.Close()
}

// abandonBolt releases bbolt's file after a panic. It cannot call Close, since bbolt may still
// hold the locks that Close needs.
func (db *DB) abandonBolt() {
	if db.boltFile != nil {
		unlockFile(db.boltFile)
		_ = db.boltFile.Close()
	}
	db.bolt, db.boltFile = nil, nil
}

// catchFault runs work, and returns an error instead of crashing if that reads a mapped page
// that the file no longer has, or that the disk cannot read.
func catchFault(work func() error) (err error) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		switch reason := recover().(type) {
		case nil:
		case interface{ Addr() uintptr }:
			err = corruptf("a page of it cannot be read")
		default:
			panic(reason)
		}
	}()
	return work()
}
