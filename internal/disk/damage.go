package disk

import (
	"errors"
	"fmt"
	"maps"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/michord/michord/internal/tasks"
)

// ErrDamaged matches two errors: that of a read that reaches a gap, which is a range of keys
// in which rows may have been lost, and that of a database that is too damaged to use. DB.Err
// tells them apart.
var ErrDamaged = errors.New("the database is damaged")

type damagedError string

func (e damagedError) Error() string      { return string(e) }
func (damagedError) Is(target error) bool { return target == ErrDamaged }

// unusableError returns an ErrDamaged that says, in one line, what is wrong with a data
// directory and what the operator should do.
func unusableError(dir, problem string) error {
	return damagedError(fmt.Sprintf("%s: in a ring with other replicas, empty %s, `michord forget` this node and start it with --join; "+
		"in a ring of one, restore a backup", problem, dir))
}

// MissingError returns the error for a directory that has no database, although it has
// something that only a node creates. what names that.
func MissingError(dir, what string) error {
	return unusableError(dir, fmt.Sprintf("the data directory %s has %s but no database, %s", dir, what, filepath.Join(dir, fileName)))
}

// describe turns an error in reading the file into one for an operator.
func (db *DB) describe(err error) error {
	if corrupt, ok := errors.AsType[corruptError](err); ok {
		return unusableError(db.dir, fmt.Sprintf("%s is damaged (%s)", db.path, corrupt))
	}
	if newer, ok := errors.AsType[newerFormatError](err); ok {
		return fmt.Errorf("the data directory %s %w", db.dir, newer)
	}
	return err
}

// damageState is what is known about damage, other than the gaps that the tallies record.
type damageState struct {
	// failure is set once, when the database becomes unusable.
	failure atomic.Pointer[error]

	mu sync.Mutex // guards suspects and listeners
	// suspects has the buckets in which a reader has found damage that no check has seen yet. The
	// empty name stands for an unfinished repair.
	suspects  map[string]bool
	listeners []tasks.Trigger

	// announcing guards announced, the buckets that were last reported as damaged. It is taken
	// before every other lock.
	announcing sync.Mutex
	announced  []string
}

func (d *damageState) suspect(bucket string) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.suspects == nil {
		d.suspects = map[string]bool{}
	}
	d.suspects[bucket] = true
}

func (d *damageState) suspected() bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	return len(d.suspects) > 0
}

func (d *damageState) clearSuspects() {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.suspects = nil
}

func (d *damageState) notify() {
	d.mu.Lock()
	defer d.mu.Unlock()
	for _, trigger := range d.listeners {
		trigger.Fire()
	}
}

func (d *damageState) failed() error {
	if err := d.failure.Load(); err != nil {
		return *err
	}
	return nil
}

// fail makes the database unusable if err says that its file is corrupt. It returns err as
// describe does.
func (db *DB) fail(err error) error {
	if err = db.describe(err); errors.Is(err, ErrDamaged) && db.damage.failure.CompareAndSwap(nil, &err) && db.tasks != nil {
		db.log.Error("the database cannot go on", "err", err)
		db.damage.notify()
	}
	return err
}

// Err is nil until the database is too damaged to go on. From then on every write, and
// every read of the file, fails with it. It matches ErrDamaged, and says how to recover.
func (db *DB) Err() error { return db.damage.failed() }

// Damaged lists the buckets that have a gap, in order. A bucket stays on the list, even across
// restarts, until an AcceptLoss or a Drop of it is written. Damaged reads nothing from the
// disk.
func (db *DB) Damaged() []string {
	db.mu.RLock()
	defer db.mu.RUnlock()
	db.damage.mu.Lock()
	names := slices.Collect(maps.Keys(db.damage.suspects))
	db.damage.mu.Unlock()
	if s := db.snapshot.Load(); s != nil { // a suspect is cleared only after its gaps are in the snapshot
		for name, b := range s.buckets {
			if len(b.gaps) > 0 && b.gaps.overlap(nil, nil, db.overlayOf(name).acceptedBefore) {
				names = append(names, name)
			}
		}
	}
	slices.Sort(names)
	return slices.DeleteFunc(slices.Compact(names), func(name string) bool { return name == "" || db.overlayOf(name).hidden })
}

// NotifyDamage fires trigger whenever a bucket joins the list of Damaged, and when Err becomes
// non-nil. It fires it at once if either has happened already.
func (db *DB) NotifyDamage(trigger tasks.Trigger) {
	db.damage.mu.Lock()
	db.damage.listeners = append(db.damage.listeners, trigger)
	db.damage.mu.Unlock()
	if len(db.Damaged()) > 0 || db.Err() != nil {
		trigger.Fire()
	}
}

// announceDamage logs the buckets that have joined the list of Damaged since the last call,
// and notifies the listeners. cleared are buckets that a write has just removed from the list,
// so that if they are on it again, that is new damage.
func (db *DB) announceDamage(cleared ...string) {
	d := &db.damage
	d.announcing.Lock()
	defer d.announcing.Unlock()
	all := db.Damaged()
	joined := slices.DeleteFunc(slices.Clone(all), func(name string) bool {
		return slices.Contains(d.announced, name) && !slices.Contains(cleared, name)
	})
	d.announced = all
	if len(joined) > 0 {
		db.log.Warn("rows of the database are damaged, and will not be served", "path", db.path, "buckets", joined)
		d.notify()
	}
}
