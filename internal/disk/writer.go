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

// errIrregular ends a transaction that has come to a damaged page, before it changes that.
var errIrregular = errors.New("a page of the database needs repair")

// asWriter runs work while nothing else changes the file. It repairs the file first if
// damage is known, and again if work comes to some.
func (db *DB) asWriter(work func() error) error {
	db.writer <- struct{}{}
	defer func() { <-db.writer }()
	s, err := db.reload()
	if err != nil {
		return err
	}
	db.discard(s)
	if known := db.snapshot.Load(); !s.irregular && !known.irregular && s.fingerprint == known.fingerprint && !db.damage.suspected() {
		if err := work(); !errors.Is(err, errIrregular) {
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
		err = brokenf("its newest meta page is not valid")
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

// discard releases the mapping of a snapshot, unless readers use it.
func (db *DB) discard(s *snapshot) {
	if !sameMapping(s, db.snapshot.Load()) {
		unmapFile(s.mapped)
	}
}

// publish gives readers a new snapshot, once they are done with the old. checked means
// that it accounts for all the damage that they have reported.
func (db *DB) publish(s *snapshot, checked bool) {
	db.reading.Lock()
	defer db.reading.Unlock()
	if old := db.snapshot.Swap(s); old != nil {
		db.discard(old)
	}
	if checked {
		db.damage.clearSuspects()
	}
}

// transact runs one transaction, of bbolt's or of a rewriter's, and publishes the result.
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
	// A transaction whose last flush failed is in the file all the same.
	s, loadErr := db.reload()
	if loadErr != nil {
		return loadErr
	}
	if s.tx() == before {
		if db.discard(s); err == nil {
			return db.fail(brokenf("it does not keep what is written to it"))
		}
		return WrapFull(err)
	}
	db.publish(s, false)
	db.remeasure() // before the layer that has grown the file stops being counted
	return WrapFull(err)
}

// withBallast runs work again if it lacked room, and there is a ballast to delete.
func (db *DB) withBallast(work func() error) error {
	err := work()
	if errors.Is(err, michord.ErrNoRoom) && db.dropBallast() {
		err = work()
	}
	return err
}

// update has bbolt run one transaction. The caller is the writer.
func (db *DB) update(work func(*bbolt.Tx) error) error {
	return db.transact(func() (err error) {
		defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
		defer func() {
			if reason := recover(); reason != nil {
				db.abandonBolt()
				err = db.fail(brokenf("bbolt cannot use it: %v", reason))
			}
		}()
		if err := db.openBolt(); err != nil {
			return err
		}
		if limited, ok := db.device.(LimitedDevice); ok {
			db.bolt.MaxSize, db.bolt.AllocSize = int(limited.Limit(db.path)), 0
		}
		if err = db.bolt.Update(work); err != nil {
			// bbolt is left without a map where that cannot grow, as on a full disk under Windows.
			_ = db.closeBolt()
		}
		if errors.Is(err, bolterrors.ErrMaxSizeReached) {
			return syscall.ENOSPC
		}
		return err
	})
}

// rewrite runs one transaction of a rewriter. bbolt is closed for it, since it keeps the
// list of free pages in memory. The caller is the writer.
func (db *DB) rewrite(work func(*rewriter) error) error {
	return db.withBallast(func() error {
		return db.transact(func() error {
			if err := db.closeBolt(); err != nil {
				return err
			}
			return irregularIfBroken(catchFault(func() error {
				w, err := newRewriter(db.snapshot.Load(), db.device)
				if err != nil {
					return err
				}
				return work(w)
			}))
		})
	})
}

// irregularIfBroken leaves it to a check of the whole file to say what is wrong.
func irregularIfBroken(err error) error {
	if _, broken := errors.AsType[brokenError](err); broken {
		return errIrregular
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

// initialMap reserves address space, because each time the map grows bbolt copies all
// that the transaction has changed. Windows would grow the file to match.
func initialMap() int {
	if runtime.GOOS == "windows" || ^uint(0)>>32 == 0 {
		return 0
	}
	return 1 << 30
}

func (db *DB) closeBolt() error {
	bolt := db.bolt
	if db.bolt, db.boltFile = nil, nil; bolt == nil {
		return nil
	}
	return bolt.Close()
}

// abandonBolt follows a panic, after which bbolt may hold the locks that its Close needs.
func (db *DB) abandonBolt() {
	if db.boltFile != nil {
		unlockFile(db.boltFile)
		_ = db.boltFile.Close()
	}
	db.bolt, db.boltFile = nil, nil
}

// catchFault gives an error where work reads a mapped page that the file no longer has,
// or that the disk cannot read.
func catchFault(work func() error) (err error) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		switch reason := recover().(type) {
		case nil:
		case interface{ Addr() uintptr }:
			err = brokenf("a page of it cannot be read")
		default:
			panic(reason)
		}
	}()
	return work()
}
