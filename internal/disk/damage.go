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

// ErrDamaged matches the error of a read that reaches a gap, which is a range of
// keys in which rows may have been lost, and that of a database that cannot be used.
var ErrDamaged = errors.New("the database is damaged")

type damagedError string

func (e damagedError) Error() string      { return string(e) }
func (damagedError) Is(target error) bool { return target == ErrDamaged }

// refusal is the one line that says what is wrong with a data directory, and what to do.
func refusal(dir, problem string) error {
	return damagedError(fmt.Sprintf("%s: in a ring with other replicas, empty %s, `michord forget` this node and start it with --join; "+
		"in a ring of one, restore a backup", problem, dir))
}

// MissingError is the refusal of a directory that has no database, though it has what only a node makes.
func MissingError(dir, what string) error {
	return refusal(dir, fmt.Sprintf("the data directory %s has %s but no database, %s", dir, what, filepath.Join(dir, fileName)))
}

// describe gives an error in reading the file the words for an operator.
func (db *DB) describe(err error) error {
	if broken, ok := errors.AsType[brokenError](err); ok {
		return refusal(db.dir, fmt.Sprintf("%s is damaged (%s)", db.path, broken))
	}
	if newer, ok := errors.AsType[newerFormatError](err); ok {
		return fmt.Errorf("the data directory %s %w", db.dir, newer)
	}
	return err
}

// damageState is what is known of damage beside the gaps that the tallies record.
type damageState struct {
	failure atomic.Pointer[error]

	mu sync.Mutex
	// suspects are the buckets in which a reader has met damage that no check has seen
	// yet. The empty name stands for a repair that is unfinished.
	suspects map[string]bool
	bells    []tasks.Trigger

	// announcing guards announced, and is taken before every other lock.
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

func (d *damageState) ring() {
	d.mu.Lock()
	defer d.mu.Unlock()
	for _, bell := range d.bells {
		bell.Fire()
	}
}

func (d *damageState) failed() error {
	if err := d.failure.Load(); err != nil {
		return *err
	}
	return nil
}

// fail ends the use of the database, if err says that its file is broken.
func (db *DB) fail(err error) error {
	if err = db.describe(err); errors.Is(err, ErrDamaged) && db.damage.failure.CompareAndSwap(nil, &err) && db.tasks != nil {
		db.log.Error("the database cannot go on", "err", err)
		db.damage.ring()
	}
	return err
}

// Err is nil until the database is too damaged to go on. From then on every write, and
// every read of the file, fails with it. It matches ErrDamaged, and says how to recover.
func (db *DB) Err() error { return db.damage.failed() }

// Damaged lists the buckets that have a gap, in order. One stays on the list, through
// restarts too, until AcceptLoss or Drop of it is written. It reads nothing from the disk.
func (db *DB) Damaged() []string {
	db.mu.RLock()
	defer db.mu.RUnlock()
	db.damage.mu.Lock()
	names := slices.Collect(maps.Keys(db.damage.suspects))
	db.damage.mu.Unlock()
	if s := db.snapshot.Load(); s != nil { // a suspect is cleared only after its gaps are here
		for name, b := range s.buckets {
			if len(b.gaps) > 0 && b.gaps.overlap(nil, nil, db.over(name).accepted) {
				names = append(names, name)
			}
		}
	}
	slices.Sort(names)
	return slices.DeleteFunc(slices.Compact(names), func(name string) bool { return name == "" || db.over(name).hidden })
}

// NotifyDamage rings bell whenever a bucket joins the list of Damaged, at once if that
// is not empty, and when Err is no longer nil.
func (db *DB) NotifyDamage(bell tasks.Trigger) {
	db.damage.mu.Lock()
	db.damage.bells = append(db.damage.bells, bell)
	db.damage.mu.Unlock()
	if len(db.Damaged()) > 0 || db.Err() != nil {
		bell.Fire()
	}
}

// announce logs and rings for the buckets that have joined the list since the last call.
// cleared are those that a write has just taken off it.
func (db *DB) announce(cleared ...string) {
	d := &db.damage
	d.announcing.Lock()
	defer d.announcing.Unlock()
	all := db.Damaged()
	joined := slices.DeleteFunc(slices.Clone(all), func(name string) bool {
		return slices.Contains(d.announced, name) && !slices.Contains(cleared, name)
	})
	if d.announced = all; len(joined) > 0 {
		db.log.Warn("rows of the database are damaged, and will not be served", "path", db.path, "buckets", joined)
		d.ring()
	}
}
