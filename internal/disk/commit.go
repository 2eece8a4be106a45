package disk

import (
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"runtime"
	"slices"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/tasks"
	"github.com/michord/michord/internal/tasks/alarm"
)

const (
	// maxCommit is the size at which no more batches are added to a commit.
	maxCommit = 16 << 20
	// A checkpoint begins once the memtable or its journal is this large. Larger limits make
	// checkpoints fewer and more efficient, but take more memory, and lengthen the start after
	// a crash.
	maxMemtable = 32 << 20
	maxJournal  = 96 << 20
	// On a small disk a journal is limited to 1/journalShare of it, but to no less than minJournal.
	journalShare = 256
	minJournal   = 256 << 10
	// checkpointAfter is how long changes stay in the memtable if they do not fill it.
	checkpointAfter = 20 * time.Second
	// retryAfter is the pause after a failed step of a checkpoint, and between repairs.
	retryAfter = time.Second
	// proveAfter is how long the last commit may lack a proof that it was flushed.
	proveAfter = 100 * time.Millisecond
)

// ErrClosed is the error of a read or write after Close.
var ErrClosed = errors.New("the database is closed")

type write struct {
	batch *Batch
	done  chan error
}

// Write applies a batch atomically, and returns once it is durable. Concurrent writes share
// one flush.
func (db *DB) Write(b *Batch) error {
	if len(b.ops) == 0 {
		return nil
	}
	if err := b.check(); err != nil {
		return err
	}
	b, cleared, err := db.resolveAcceptLoss(b)
	if err != nil {
		return err
	}
	w := write{b, make(chan error, 1)}
	select {
	case db.writes <- w:
		err = <-w.done
	case <-db.tasks.Context().Done():
		return ErrClosed
	}
	if err == nil && cleared != nil {
		db.announceDamage(cleared...)
	}
	return err
}

// resolveAcceptLoss returns a copy of b in which each AcceptLoss has the id of the file's
// current transaction. It then closes only the gaps found before that, however much later it
// is checkpointed or replayed. Taking the writer lock first repairs the file, so that all
// known gaps are on the disk, with earlier ids.
//
// cleared lists the buckets that the batch removes from the list of Damaged.
func (db *DB) resolveAcceptLoss(b *Batch) (_ *Batch, cleared []string, err error) {
	var txID []byte
	for i, o := range b.ops {
		if o.kind == opAccept && txID == nil {
			err := db.withWriterLock(func() error {
				txID = binary.BigEndian.AppendUint64(nil, db.snapshot.Load().tx())
				return nil
			})
			if err != nil {
				return nil, nil, err
			}
			b = &Batch{slices.Clone(b.ops), b.size}
		}
		if o.kind == opAccept {
			b.ops[i].value = txID
		}
		if o.kind == opAccept || o.kind == opDrop {
			cleared = append(cleared, o.bucket)
		}
	}
	return b, cleared, nil
}

// stepResult is the outcome of one step of a checkpoint.
type stepResult struct {
	fractionDone float64
	err          error
}

// committer is the state of the one goroutine that writes the journals and changes the
// memtables.
type committer struct {
	*DB
	// steps brings the results of the running checkpoint, of which lastStep is the latest.
	steps    chan stepResult
	lastStep stepResult
	// checkpointDue fires checkpointAfter from the active memtable's first change, and overdue
	// is set from then until its checkpoint begins.
	checkpointDue <-chan time.Time
	overdue       bool
	// proofDue is set while the last commit has no proof.
	proofDue <-chan time.Time
	// buffer is reused for each record.
	buffer []byte
}

// commitLoop commits writes, and starts checkpoints. It never delays a write in order to batch
// it: the writes that queue during one commit share the next.
func (db *DB) commitLoop(ctx context.Context) {
	c := committer{DB: db, steps: make(chan stepResult), overdue: !db.active.empty()}
	if db.checkpoint != nil {
		db.tasks.Go(c.runCheckpoint)
	}
	for {
		if db.checkpoint == nil && !db.journals[0].mayHaveFailedRecord && (c.overdue || db.fullness() >= 1) {
			db.rotate()
			c.lastStep, c.checkpointDue, c.overdue = stepResult{}, nil, false
			db.tasks.Go(c.runCheckpoint)
		}
		writes := db.writes
		if c.writersAreAhead() && c.lastStep.err == nil {
			writes = nil
		}
		select {
		case w := <-writes:
			c.commit(db.gather(w))
		case c.lastStep = <-c.steps:
			if c.lastStep.fractionDone == 1 {
				c.buffer = nil
				db.finishCheckpoint()
				db.announceDamage() // a Drop in the frozen memtable may have been hiding damage
			}
			if c.lastStep.fractionDone == 1 || c.lastStep.err != nil {
				db.maintenance.Fire()
			}
		case <-c.proofDue:
			c.proofDue = nil
			_ = db.Watch(db.proveLast) // if this fails, the next commit carries a proof too
		case <-c.checkpointDue:
			c.checkpointDue, c.overdue = nil, true
		case <-ctx.Done():
			return
		}
	}
}

// writersAreAhead reports whether writes must wait for the checkpoint, which is what bounds
// the memory. The active memtable may be half full when a checkpoint begins, and may grow
// further with each step. So writers are slowed evenly, rather than stopped for a whole
// checkpoint.
func (c *committer) writersAreAhead() bool {
	return c.checkpoint != nil && c.fullness() > (1+2*c.lastStep.fractionDone)/2
}

// setLimits scales the limits to the disk, so that the journals, and what they will add to the
// file, stay small compared with the margin of free space.
func (db *DB) setLimits() {
	total := db.remeasure() // a disk of unknown size is treated as a small one
	db.journalLimit = int(min(max(total/journalShare, minJournal), maxJournal))
	db.memtableLimit = int(min(marginOf(total)/8, maxMemtable))
	db.stepPages, db.growthStep = int(marginOf(total)/16), int(marginOf(total)/16)
}

// fullness returns the size of the active memtable or its journal as a fraction of its limit,
// whichever is greater. A checkpoint is due at 1.
func (db *DB) fullness() float64 {
	return max(float64(db.active.memoryBytes)/float64(db.memtableLimit), float64(db.active.journalBytes)/float64(db.journalLimit))
}

// gather returns first together with the other writes that are waiting.
func (db *DB) gather(first write) []write {
	runtime.Gosched() // lets goroutines that are about to write join this group
	group := []write{first}
	for size := first.batch.size; size < maxCommit; {
		select {
		case w := <-db.writes:
			group, size = append(group, w), size+w.batch.size
		default:
			return group
		}
	}
	return group
}

// commit commits a group of writes, and gives each the result.
func (c *committer) commit(group []write) {
	// Err is read only once, because it may be set at any moment, and a group that is not appended
	// must get an error. Writers that are ahead get here only if the checkpoint is failing, and are
	// given its error.
	failure := c.Err()
	err := cmp.Or(failure, c.lastStep.err)
	if failure == nil && !c.writersAreAhead() {
		err = c.withBallast(func() error { return c.append(group) })
		// The disk is full. Start a checkpoint, since that lets the journal's blocks be reused, and there
		// may be no other room.
		if errors.Is(err, michord.ErrNoRoom) && !c.active.empty() {
			c.overdue = true
			c.journals[0].eraseFailedRecord(c.device)
		}
	}
	if c.checkpointDue == nil && !c.overdue && !c.active.empty() {
		c.checkpointDue = time.After(checkpointAfter)
	}
	for _, w := range group {
		w.done <- err
	}
}

// append makes a group durable in the journal, and only then applies it to the active
// memtable.
func (c *committer) append(group []write) error {
	var end commitID
	c.buffer, end = c.journals[0].encodeRecord(c.buffer, group, c.active.end, c.salt)
	if err := c.Watch(func() error { return c.journals[0].append(c.buffer, c.device) }); err != nil {
		return WrapFull(err)
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, w := range group {
		for _, o := range w.batch.ops {
			c.active.apply(o)
		}
	}
	c.active.journalBytes, c.active.end = int(c.journals[0].at), end
	c.commits.Store(end.Number)
	c.countPending()
	if c.proofDue == nil {
		c.proofDue = time.After(proveAfter)
	}
	return nil
}

// rotate freezes the active memtable for a checkpoint, and starts a new one with the other
// journal. No checkpoint may be running, so the file has all of that journal's records, and
// they may be overwritten.
func (db *DB) rotate() {
	db.mu.Lock()
	defer db.mu.Unlock()
	db.checkpoint, db.active = newCheckpoint(db.active, db.checkpointed), newMemtable(db.active.end)
	db.journals[0], db.journals[1] = db.journals[1], db.journals[0]
}

// finishCheckpoint releases the frozen memtable and its journal, once the checkpoint's last
// step is durable.
func (db *DB) finishCheckpoint() {
	db.journals[1].reset()
	db.mu.Lock()
	defer db.mu.Unlock()
	db.checkpointed, db.checkpoint = db.checkpoint.end, nil
	db.countPending()
}

// countPending tells the accounting of free space how large the memtables are. It is called
// after each change to them.
func (db *DB) countPending() {
	held := db.active.memoryBytes
	if db.checkpoint != nil {
		held += db.checkpoint.memoryBytes
	}
	db.space.pending.Store(int64(held))
}

// runCheckpoint runs the steps of the checkpoint, in its own goroutine. It retries a failed
// step for as long as the database is usable, since a full disk may not stay full.
func (c *committer) runCheckpoint(ctx context.Context) {
	failures := alarm.New(c.log.With("path", c.dir),
		"cannot move the journal into the database: writes will fail once it is full", "the journal has been moved into the database")
	for work := c.checkpoint; ; {
		err := work.step(c.DB)
		result := stepResult{work.fractionDone(), err}
		if err != nil && c.Err() == nil || result.fractionDone == 1 {
			failures.Note(err)
		}
		select {
		case c.steps <- result:
		case <-ctx.Done():
			return
		}
		if result.fractionDone == 1 || err != nil && c.Err() != nil || err != nil && !tasks.Sleep(ctx, retryAfter) {
			return
		}
	}
}

// checkpointAll moves both memtables into the file. The database's goroutines must have ended.
func (db *DB) checkpointAll() (err error) {
	for err == nil && (db.checkpoint != nil || !db.active.empty()) {
		switch {
		case db.checkpoint == nil:
			db.rotate()
		case db.checkpoint.fractionDone() == 1:
			db.finishCheckpoint()
		default:
			err = db.checkpoint.step(db)
		}
	}
	return err
}
