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
	// maxCommit bounds the bytes that writers share a record for.
	maxCommit = 16 << 20
	// A checkpoint begins once a layer or its journal is this large. More makes fewer
	// and fuller ones, for more memory and a longer start after a crash.
	maxLayer   = 32 << 20
	maxJournal = 96 << 20
	// journalShare of a small disk is the most that a journal should take.
	journalShare = 256
	minJournal   = 256 << 10
	// checkpointAfter is how long changes stay in memory where there are few.
	checkpointAfter = 20 * time.Second
	retryAfter      = time.Second
	// proveAfter is how long the last commit may be without a proof that it was flushed.
	proveAfter = 100 * time.Millisecond
)

// ErrClosed is the result of a write after Close.
var ErrClosed = errors.New("the database is closed")

type write struct {
	batch *Batch
	done  chan error
}

// Write applies a batch atomically, and returns once it is durable.
func (db *DB) Write(b *Batch) error {
	if len(b.ops) == 0 {
		return nil
	}
	if err := b.check(); err != nil {
		return err
	}
	b, cleared, err := db.dateAcceptances(b)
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
		db.announce(cleared...)
	}
	return err
}

// dateAcceptances returns a batch in which each AcceptLoss names the gaps that it closes, so
// that its checkpoint or a replay closes none that is found later. Those gaps must be on the
// disk first. It also returns the buckets that the batch takes off the list of Damaged.
func (db *DB) dateAcceptances(b *Batch) (_ *Batch, cleared []string, err error) {
	var date []byte
	for i, o := range b.ops {
		if o.kind == opAccept && date == nil {
			err := db.asWriter(func() error {
				date = binary.BigEndian.AppendUint64(nil, db.snapshot.Load().tx())
				return nil
			})
			if err != nil {
				return nil, nil, err
			}
			b = &Batch{slices.Clone(b.ops), b.size}
		}
		if o.kind == opAccept {
			b.ops[i].value = date
		}
		if o.kind == opAccept || o.kind == opDrop {
			cleared = append(cleared, o.bucket)
		}
	}
	return b, cleared, nil
}

// stepped is the news of a checkpoint's step.
type stepped struct {
	share float64
	err   error
}

// committer is the one goroutine that writes the journals and changes the layers.
type committer struct {
	*DB
	steps chan stepped
	// last is of the checkpoint in progress.
	last stepped
	// due is set while the newer layer has changes that are not yet overdue.
	due     <-chan time.Time
	overdue bool
	// unproven is set while the last commit has no proof.
	unproven <-chan time.Time
	buffer   []byte
}

// commitLoop has no timer for writes: whoever queued during one commit shares the next.
func (db *DB) commitLoop(ctx context.Context) {
	c := committer{DB: db, steps: make(chan stepped), overdue: !db.newer.empty()}
	if db.checkpoint != nil {
		db.tasks.Go(c.runCheckpoint)
	}
	for {
		if db.checkpoint == nil && !db.journals[0].doubtful && (c.overdue || db.fullness() >= 1) {
			db.turn()
			c.last, c.due, c.overdue = stepped{}, nil, false
			db.tasks.Go(c.runCheckpoint)
		}
		writes := db.writes
		if c.ahead() && c.last.err == nil {
			writes = nil
		}
		select {
		case w := <-writes:
			c.commit(db.gather(w))
		case c.last = <-c.steps:
			if c.last.share == 1 {
				c.buffer = nil
				db.retire()
				db.announce() // a Drop no longer hides what the file has
			}
			if c.last.share == 1 || c.last.err != nil {
				db.upkeep.Fire()
			}
		case <-c.unproven:
			c.unproven = nil
			_ = db.Watch(db.proveLast) // the next commit has one too
		case <-c.due:
			c.due, c.overdue = nil, true
		case <-ctx.Done():
			return
		}
	}
}

// ahead reports whether writers have outrun the checkpoint. They gain room with each
// of its steps, so that they are slowed evenly rather than stopped for the whole.
func (c *committer) ahead() bool {
	return c.checkpoint != nil && c.fullness() > (1+2*c.last.share)/2
}

// fitLayers keeps the journals, and what they will add to the database, small beside
// the disk's margin.
func (db *DB) fitLayers() {
	total := db.remeasure() // unknown is taken for small
	db.journalLimit = int(min(max(total/journalShare, minJournal), maxJournal))
	db.layerLimit = int(min(marginOf(total)/8, maxLayer))
	db.stepPages, db.growthStep = int(marginOf(total)/16), int(marginOf(total)/16)
}

// fullness is 1 where the newer layer is due for its checkpoint.
func (db *DB) fullness() float64 {
	return max(float64(db.newer.held)/float64(db.layerLimit), float64(db.newer.logged)/float64(db.journalLimit))
}

func (db *DB) gather(first write) []write {
	runtime.Gosched() // on a busy node, those that are about to write go first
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

func (c *committer) commit(group []write) {
	// Err is read once. It may be set at any moment, and a group that is not appended must get an error.
	failure := c.Err()
	err := cmp.Or(failure, c.last.err)
	if failure == nil && !c.ahead() {
		err = c.withBallast(func() error { return c.append(group) })
		// A checkpoint frees the journal's blocks, which is all the room that there may be.
		if errors.Is(err, michord.ErrNoRoom) && !c.newer.empty() {
			c.overdue = true
			c.journals[0].dispelDoubt(c.device)
		}
	}
	if c.due == nil && !c.overdue && !c.newer.empty() {
		c.due = time.After(checkpointAfter)
	}
	for _, w := range group {
		w.done <- err
	}
}

func (c *committer) append(group []write) error {
	var end mark
	c.buffer, end = c.journals[0].record(c.buffer, group, c.newer.end, c.salt)
	if err := c.Watch(func() error { return c.journals[0].append(c.buffer, c.device) }); err != nil {
		return WrapFull(err)
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, w := range group {
		for _, o := range w.batch.ops {
			c.newer.apply(o)
		}
	}
	c.newer.logged, c.newer.end = int(c.journals[0].at), end
	c.commits.Store(end.Number)
	c.countPending()
	if c.unproven == nil {
		c.unproven = time.After(proveAfter)
	}
	return nil
}

// turn closes the newer layer for a checkpoint, and goes on in the other journal.
func (db *DB) turn() {
	db.mu.Lock()
	defer db.mu.Unlock()
	db.checkpoint, db.newer = newCheckpoint(db.newer, db.saved), newLayer(db.newer.end)
	db.journals[0], db.journals[1] = db.journals[1], db.journals[0]
}

// retire lets go of a layer that the database has.
func (db *DB) retire() {
	db.journals[1].rewind()
	db.mu.Lock()
	defer db.mu.Unlock()
	db.saved, db.checkpoint = db.checkpoint.end, nil
	db.countPending()
}

// countPending follows each change to the size of the layers.
func (db *DB) countPending() {
	held := db.newer.held
	if db.checkpoint != nil {
		held += db.checkpoint.held
	}
	db.space.pending.Store(int64(held))
}

// runCheckpoint keeps trying, since a disk that is full may not stay so.
func (c *committer) runCheckpoint(ctx context.Context) {
	trouble := alarm.New(c.log.With("path", c.dir),
		"cannot move the journal into the database: writes will fail once it is full", "the journal has been moved into the database")
	for work := c.checkpoint; ; {
		err := work.step(c.DB)
		news := stepped{work.share(), err}
		if err != nil && c.Err() == nil || news.share == 1 {
			trouble.Note(err)
		}
		select {
		case c.steps <- news:
		case <-ctx.Done():
			return
		}
		if news.share == 1 || err != nil && c.Err() != nil || err != nil && !tasks.Sleep(ctx, retryAfter) {
			return
		}
	}
}

// settle moves everything into the database, once the goroutines have ended.
func (db *DB) settle() (err error) {
	for err == nil && (db.checkpoint != nil || !db.newer.empty()) {
		switch {
		case db.checkpoint == nil:
			db.turn()
		case db.checkpoint.share() == 1:
			db.retire()
		default:
			err = db.checkpoint.step(db)
		}
	}
	return err
}
