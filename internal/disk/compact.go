package disk

import (
	"context"
	"math/bits"
	"runtime"
	"time"

	"github.com/michord/michord/internal/tasks"
	"github.com/michord/michord/internal/tasks/alarm"
)

// bbolt reuses its free pages, but never shortens its file. Compaction does that in steps. Each
// is one transaction of the rewriter, which copies pages from the end of the file into free ones
// nearer the start, followed by a truncation. No row changes, so the journals and the progress
// are not involved.
//
//   - A crash before the transaction's meta page is durable leaves the previous transaction
//     intact, since only free pages were written.
//   - A crash after that leaves the new transaction, and perhaps unused bytes at the end of the
//     file, which do no harm.
//
// The file is truncated only when the new meta page is flushed, and when every reader of the old
// snapshot has finished (see publish). So nothing can still need the pages that are cut off.

const (
	// The file is compacted once 1/freeShare of it is free pages, and those are at least minFree bytes.
	freeShare, minFree = 4, 1 << 20
	// On a disk that is nearly full, minFreeWhenNearlyFull bytes are enough.
	minFreeWhenNearlyFull = 256 << 10
	// compactEvery is the least time between compactions, unless the disk is nearly full. It
	// keeps a busy node from releasing room that its next checkpoint takes again.
	compactEvery = 30 * time.Second
	// compactBytes limits what one step moves, and so how long it delays a checkpoint.
	compactBytes = 32 << 20
)

// maintenanceLoop repairs the damage that readers report, and compacts the file when that is
// worthwhile.
func (db *DB) maintenanceLoop(ctx context.Context) {
	log := db.log.With("path", db.path)
	repairAlarm := alarm.New(log, "cannot repair the database: writes will fail once the journal is full", "the database is repaired")
	compactAlarm := alarm.New(log, "cannot give back the database's free pages", "the database's free pages are given back")
	var compacted time.Time
	var stuck int64 // the free bytes that the last compaction could not release
	for db.Err() == nil {
		var again <-chan time.Time
		if db.damage.suspected() || db.snapshot.Load().needsRepair {
			// Taking the lock repairs the file.
			if err := db.withWriterLock(func() error { return nil }); db.Err() == nil {
				repairAlarm.Note(err)
			}
			if !tasks.Sleep(ctx, retryAfter) { // this limits the rate of repairs
				return
			}
			continue
		}
		s := db.snapshot.Load()
		stuck = min(stuck, s.freeBytes())
		if gain := s.freeBytes() - stuck; gain >= minFreeWhenNearlyFull {
			nearlyFull := db.nearlyFull()
			switch rest := compactEvery - time.Since(compacted); {
			case !nearlyFull && gain < max(s.offset(s.count)/freeShare, minFree):
			case !nearlyFull && rest > 0:
				again = time.After(rest)
			default:
				err := db.compact(ctx)
				compacted = time.Now()
				if err == nil {
					stuck = db.snapshot.Load().freeBytes()
				} else {
					again = time.After(compactEvery)
				}
				if db.Err() == nil {
					compactAlarm.Note(err)
				}
			}
		}
		select {
		case <-db.maintenance:
		case <-again:
		case <-ctx.Done():
			return
		}
	}
}

// compact runs steps until the file has few free pages, or stops getting shorter. It needs no
// room outside the file. Reads continue meanwhile, and a checkpoint can run between its steps.
func (db *DB) compact(ctx context.Context) error {
	// A step may not shorten the file, and yet free a run of pages that the next one needs.
	const maxIdleSteps = 3
	shortest := db.snapshot.Load().count
	for idle := 0; idle < maxIdleSteps && ctx.Err() == nil; idle++ {
		if err := db.withWriterLock(db.compactStep); err != nil {
			return err
		}
		s := db.snapshot.Load()
		if s.freeBytes() < minFreeWhenNearlyFull/4 {
			break
		}
		if s.count < shortest {
			shortest, idle = s.count, -1
		}
	}
	return nil
}

func (db *DB) compactStep() error {
	err := db.rewrite(func(w *rewriter) error {
		// Choose the pages to move: the last that are in use, up to compactBytes of them.
		used := w.count - pageID(w.freelist.len())
		for room := w.spanOf(compactBytes); room > 0 && w.moveFrom > used; {
			w.moveFrom--
			if !w.free[w.moveFrom] {
				room--
			}
		}
		return w.run(func(string) *treeJob { return &treeJob{} })
	})
	if err != nil {
		return err
	}
	s := db.snapshot.Load()
	defer db.remeasure() // the free pages counted as room, which now belongs to the file system
	return db.Watch(func() error { return db.file.Truncate(keptSize(runtime.GOOS, s.offset(s.count))) })
}

// keptSize returns the size to which to truncate a file that uses so many bytes. On Windows,
// bbolt grows the file to the size of its memory map when it opens it. If that room were
// released and then taken by bodies, the file could not be written at all, so it is kept.
func keptSize(system string, used int64) int64 {
	const leastMap, mapStep = 32 << 10, 1 << 30
	switch {
	case system != "windows":
		return used
	case used > mapStep:
		return (used + mapStep - 1) / mapStep * mapStep
	}
	return max(int64(1)<<bits.Len64(uint64(used-1)), leastMap)
}
