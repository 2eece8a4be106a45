package disk

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"time"

	"go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/tasks"
)

var errInUse = errors.New("in use by another michord node")

// Open locks dir, which must exist, and opens its database, creating one if there is none. It
// checks the whole file, so that Damaged is complete, and replays the journals. If the file or
// a journal is damaged beyond use, it fails with ErrDamaged and changes nothing. device is nil
// except in simulations.
func Open(dir string, device Device, log *slog.Logger) (db *DB, err error) {
	db = &DB{
		dir: dir, path: filepath.Join(dir, fileName), log: log, device: device,
		writes: make(chan write), writerLock: make(chan struct{}, 1), maintenance: tasks.NewTrigger(),
	}
	if db.dirLock, err = lockDir(dir); err == nil {
		if err = db.open(); err != nil {
			err = errors.Join(db.describe(err), db.closeFiles(false), db.dirLock.Close())
		}
	}
	if errors.Is(err, errInUse) {
		return nil, fmt.Errorf("the data directory %s is %w: stop it, or choose another directory", dir, errInUse)
	} else if err != nil {
		return nil, err
	}
	db.space.measured = time.Time{} // so that the next caller measures again
	db.tasks = tasks.NewGroup(context.Background())
	db.tasks.Go(db.commitLoop)
	db.tasks.Go(db.maintenanceLoop)
	db.EnsureBallast()
	return db, nil
}

func (db *DB) open() (err error) {
	db.setLimits()
	if _, err = os.Stat(db.path); errors.Is(err, fs.ErrNotExist) {
		err = db.create()
	}
	if err == nil {
		db.file, err = os.OpenFile(db.path, os.O_RDWR, 0)
	}
	if err != nil {
		return err
	}
	found, err := db.inspect()
	if err != nil {
		return err
	}

	// If the last process was killed, what was just read may be only in the kernel's cache. It must
	// be durable before a journal is overwritten on the strength of it.
	if db.device == nil {
		err = syncData(db.file)
	} else {
		err = db.device.Commit(db.path, true)
	}
	if err != nil {
		return WrapFull(err)
	}
	if !db.snapshot.Load().progress.current() {
		if err = db.migrate(found); err == nil {
			found, err = db.snapshot.Load().check()
		}
		if err != nil {
			return err
		}
	}
	s := db.snapshot.Load()
	db.salt = s.progress.Salt
	if db.checkpointed == (commitID{}) { // the migration has just chosen the first commitID
		db.checkpointed, db.active = s.progress.Done, newMemtable(s.progress.Done)
	}
	db.commits.Store(db.active.end.Number)
	db.countPending()
	// On a full disk the node still starts, so that it can be read and emptied.
	if err := db.applyRepairs(s, found); err != nil && !errors.Is(err, michord.ErrNoRoom) {
		return err
	}
	db.announceDamage()
	return WrapFull(db.startJournals())
}

// create makes an empty database under a temporary name, and renames it. So no crash leaves a
// file that is empty or cut short, and such a file always means damage. It refuses a directory
// that shows signs of having had a database.
func (db *DB) create() error {
	for _, path := range []string{journalPath(db.dir, 0), journalPath(db.dir, 1), filepath.Join(db.dir, ballastName)} {
		if _, err := os.Stat(path); err == nil {
			return MissingError(db.dir, filepath.Base(path))
		}
	}
	tempPath := db.path + ".new"
	if err := os.Remove(tempPath); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	bolt, err := bbolt.Open(tempPath, 0o600, nil) // which flushes its first pages
	if err == nil {
		err = bolt.Close()
	}
	if err == nil {
		err = os.Rename(tempPath, db.path)
	}
	if err != nil {
		_ = os.Remove(tempPath)
		return fmt.Errorf("create the database in %s: %w", db.dir, WrapFull(err))
	}
	return db.SyncDir(db.dir)
}

// inspect checks the file, and replays the journals into memtables. It writes nothing.
func (db *DB) inspect() (found checkResult, err error) {
	s, err := load(db.file, nil)
	db.snapshot.Store(s)
	// Releases of format 2 lock only the file, not the directory. If one of them is running, what was
	// just read means nothing, so that is ruled out before any error is reported.
	if probe, err := bbolt.Open(db.path, 0, &bbolt.Options{ReadOnly: true, Timeout: time.Millisecond}); err == nil {
		defer probe.Close()
	} else if errors.Is(err, bolterrors.ErrTimeout) {
		return found, errInUse
	}
	if err != nil {
		return found, err
	}
	if found, err = s.check(); err != nil {
		return found, err
	}
	for i := range db.journals {
		if db.journals[i], err = openJournal(journalPath(db.dir, i)); err != nil {
			return found, err
		}
	}
	// A crash may tear a meta page, and then the older one is used. But a crash also leaves the
	// journals, which show whether any commit is lost by that. Without them an invalid meta page is
	// damage.
	if !s.bothMetas && (db.journals[0].size == 0 || db.journals[1].size == 0 || s.progress.Version == 0) {
		return found, corruptf("one of its meta pages is not valid")
	}
	err = db.replay(s.progress)
	if !s.bothMetas && errors.Is(err, ErrDamaged) {
		return found, corruptf("its newest meta page is not valid")
	}
	return found, err
}

// replay rebuilds the memtables from the records that follow p.Done. Either journal may have the
// first of them, and the other may continue from its last. It fails if a journal that should
// exist does not, or if the records end before a commit that is known to have been flushed.
func (db *DB) replay(p progress) (err error) {
	damaged := func(j *journal, problem string) error {
		return unusableError(db.dir, fmt.Sprintf("the journal in %s is damaged or missing (%s %s)", db.dir, j.path, problem))
	}
	for _, j := range db.journals {
		if p.Journals && j.size == 0 {
			return damaged(j, "is empty or gone")
		}
	}
	db.checkpointed, db.active = p.Done, newMemtable(p.Done)
	if err = db.journals[0].replay(db.active); err == nil && db.active.empty() {
		db.journals[0], db.journals[1] = db.journals[1], db.journals[0]
		err = db.journals[0].replay(db.active)
	}
	// The first memtable is frozen, and takes no further commits, since it may have been frozen
	// before the crash, and be partly in the file.
	if err == nil && !db.active.empty() {
		db.rotate()
		err = db.journals[0].replay(db.active)
	}
	for _, j := range db.journals {
		more := false
		if err == nil {
			more, err = j.provesMore(p.Salt, db.active.end)
		}
		if more {
			return damaged(j, fmt.Sprintf("shows that commit %d was flushed, and it cannot be read", db.active.end.Number+1))
		}
	}
	if err != nil {
		return fmt.Errorf("read the journal in %s: %w", db.dir, err)
	}
	if db.active.end.Number < p.Begun {
		return damaged(db.journals[0], "lacks commits that the database has in part")
	}
	return nil
}

// startJournals creates any missing journal, and flushes both. A killed process may have left
// a record unflushed, and that must be durable before anyone reads its changes.
func (db *DB) startJournals() error {
	for _, j := range db.journals {
		if err := j.create(); err != nil {
			return err
		}
		empty := j.size == 0
		if db.canFill() && checkLimit(db.device, j.path, reserveBytes) == nil {
			j.reserve()
		}
		if empty { // this proof exposes an older copy of the file, should one be put beside the journal
			_ = j.prove(db.salt, db.checkpointed.Number, db.device)
		}
		if err := flushData(j.file, db.device); err != nil {
			return err
		}
	}
	if err := db.SyncDir(db.dir); err != nil {
		return err
	}
	// A node works without the proofs and the flag, so a full disk does not keep it from starting.
	_ = db.proveLast()
	if db.journals[0].size > 0 && db.journals[1].size > 0 {
		_ = db.expectJournals(true)
	}
	return db.Err()
}
