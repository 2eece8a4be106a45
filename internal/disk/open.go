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

// Open locks dir, which must exist, and creates its database if there is none. It checks
// the whole database, so that Damaged is complete. If that or a journal is damaged beyond
// use, it fails with ErrDamaged and changes nothing. device is nil but in simulations.
func Open(dir string, device Device, log *slog.Logger) (db *DB, err error) {
	db = &DB{
		dir: dir, path: filepath.Join(dir, fileName), log: log, device: device,
		writes: make(chan write), writer: make(chan struct{}, 1), upkeep: tasks.NewTrigger(),
	}
	if db.lock, err = lockDir(dir); err == nil {
		if err = db.open(); err != nil {
			err = errors.Join(db.describe(err), db.closeFiles(false), db.lock.Close())
		}
	}
	if errors.Is(err, errInUse) {
		return nil, fmt.Errorf("the data directory %s is %w: stop it, or choose another directory", dir, errInUse)
	} else if err != nil {
		return nil, err
	}
	db.space.measured = time.Time{} // the figures so far stand only if the next do not come
	db.tasks = tasks.NewGroup(context.Background())
	db.tasks.Go(db.commitLoop)
	db.tasks.Go(db.upkeepLoop)
	db.EnsureBallast()
	return db, nil
}

func (db *DB) open() (err error) {
	db.fitLayers()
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

	// After a process was killed, what was just read may be only in the kernel's memory.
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
	if db.salt = s.progress.Salt; db.saved == (mark{}) { // the migration has made the first mark
		db.saved, db.newer = s.progress.Done, newLayer(s.progress.Done)
	}
	db.commits.Store(db.newer.end.Number)
	db.countPending()
	// On a full disk the node still starts, so that it can be read and emptied.
	if err := db.mend(s, found); err != nil && !errors.Is(err, michord.ErrNoRoom) {
		return err
	}
	db.announce()
	return WrapFull(db.startJournals())
}

// create makes the file appear whole, so that one that is empty or cut short is always damaged.
func (db *DB) create() error {
	for _, path := range []string{journalPath(db.dir, 0), journalPath(db.dir, 1), filepath.Join(db.dir, ballastName)} {
		if _, err := os.Stat(path); err == nil {
			return MissingError(db.dir, filepath.Base(path))
		}
	}
	draft := db.path + ".new"
	if err := os.Remove(draft); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	bolt, err := bbolt.Open(draft, 0o600, nil) // which flushes its first pages
	if err == nil {
		err = bolt.Close()
	}
	if err == nil {
		err = os.Rename(draft, db.path)
	}
	if err != nil {
		_ = os.Remove(draft)
		return fmt.Errorf("create the database in %s: %w", db.dir, WrapFull(err))
	}
	return db.SyncDir(db.dir)
}

// inspect checks the file and reads the journals into layers. It writes nothing.
func (db *DB) inspect() (found findings, err error) {
	s, err := load(db.file, nil)
	db.snapshot.Store(s)
	// Releases of format 2 lock only the file. Until that is locked, what was read means nothing.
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
	// A crash may tear a meta page. Then the journals are there, and show whether a commit is lost.
	if !s.bothMetas && (db.journals[0].size == 0 || db.journals[1].size == 0 || s.progress.Version == 0) {
		return found, brokenf("one of its meta pages is not valid")
	}
	err = db.replay(s.progress)
	if !s.bothMetas && errors.Is(err, ErrDamaged) {
		return found, brokenf("its newest meta page is not valid")
	}
	return found, err
}

func (db *DB) replay(p progress) (err error) {
	damaged := func(j *journal, problem string) error {
		return refusal(db.dir, fmt.Sprintf("the journal in %s is damaged or missing (%s %s)", db.dir, j.path, problem))
	}
	for _, j := range db.journals {
		if p.Journals && j.size == 0 {
			return damaged(j, "is empty or gone")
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
	for _, j := range db.journals {
		more := false
		if err == nil {
			more, err = j.provesMore(p.Salt, db.newer.end)
		}
		if more {
			return damaged(j, fmt.Sprintf("shows that commit %d was flushed, and it cannot be read", db.newer.end.Number+1))
		}
	}
	if err != nil {
		return fmt.Errorf("read the journal in %s: %w", db.dir, err)
	}
	if db.newer.end.Number < p.Begun {
		return damaged(db.journals[0], "lacks commits that the database has in part")
	}
	return nil
}

// startJournals makes both journals durable, with what they have.
func (db *DB) startJournals() error {
	for _, j := range db.journals {
		if err := j.create(); err != nil {
			return err
		}
		empty := j.size == 0
		if db.canFill() && fits(db.device, j.path, reserveBytes) == nil {
			j.reserve()
		}
		if empty { // so that an older database is noticed beside it
			_ = j.prove(db.salt, db.saved.Number, db.device)
		}
		if err := flushData(j.file, db.device); err != nil {
			return err
		}
	}
	if err := db.SyncDir(db.dir); err != nil {
		return err
	}
	// A node works without these, so a full disk does not keep it from starting.
	_ = db.proveLast()
	if db.journals[0].size > 0 && db.journals[1].size > 0 {
		_ = db.expectJournals(true)
	}
	return db.Err()
}
