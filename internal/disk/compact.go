package disk

import (
	"context"
	"math/bits"
	"runtime"
	"time"

	"github.com/michord/michord/internal/tasks"
	"github.com/michord/michord/internal/tasks/alarm"
)

const (
	// The file is compacted once this share of it is free pages, and at least minSlack.
	slackShare, minSlack = 4, 1 << 20
	// On a disk that is nearly full, that is done for tightSlack.
	tightSlack = 256 << 10
	// compactEvery keeps a busy node from giving back what its next checkpoint takes again.
	compactEvery = 30 * time.Second
	// compactBytes bounds what one step moves, and so how long it holds up a checkpoint.
	compactBytes = 32 << 20
)

// upkeepLoop repairs the damage that readers report, and compacts the file.
func (db *DB) upkeepLoop(ctx context.Context) {
	log := db.log.With("path", db.path)
	unrepaired := alarm.New(log, "cannot repair the database: writes will fail once the journal is full", "the database is repaired")
	unshrunk := alarm.New(log, "cannot give back the database's free pages", "the database's free pages are given back")
	var compacted time.Time
	var stuck int64 // the slack that the last compaction could not give back
	for db.Err() == nil {
		var again <-chan time.Time
		if db.damage.suspected() || db.snapshot.Load().irregular {
			if err := db.asWriter(func() error { return nil }); db.Err() == nil {
				unrepaired.Note(err)
			}
			if !tasks.Sleep(ctx, retryAfter) { // however often readers report
				return
			}
			continue
		}
		s := db.snapshot.Load()
		stuck = min(stuck, s.slack())
		if gain := s.slack() - stuck; gain >= tightSlack {
			tight := db.tight()
			switch rest := compactEvery - time.Since(compacted); {
			case !tight && gain < max(s.offset(s.count)/slackShare, minSlack):
			case !tight && rest > 0:
				again = time.After(rest)
			default:
				err := db.compact(ctx)
				if compacted = time.Now(); err == nil {
					stuck = db.snapshot.Load().slack()
				} else {
					again = time.After(compactEvery)
				}
				if db.Err() == nil {
					unshrunk.Note(err)
				}
			}
		}
		select {
		case <-db.upkeep:
		case <-again:
		case <-ctx.Done():
			return
		}
	}
}

// compact moves the pages at the end of the file into free ones, and cuts the file. It
// needs no room outside the file. Readers go on meanwhile, and checkpoints between its steps.
func (db *DB) compact(ctx context.Context) error {
	// A step may gain nothing but free a run of pages that the next one needs.
	const patience = 3
	shortest := db.snapshot.Load().count
	for idle := 0; idle < patience && ctx.Err() == nil; idle++ {
		if err := db.asWriter(db.compactStep); err != nil {
			return err
		}
		s := db.snapshot.Load()
		if s.slack() < tightSlack/4 {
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
		used := w.count - pageID(w.freelist.len())
		for room := w.spanOf(compactBytes); room > 0 && w.moveFrom > used; {
			if w.moveFrom--; !w.free[w.moveFrom] {
				room--
			}
		}
		return w.run(func(string) *treeJob { return &treeJob{} })
	})
	if err != nil {
		return err
	}
	s := db.snapshot.Load()
	defer db.remeasure() // the free pages were counted as room, and are now the file system's
	return db.Watch(func() error { return db.file.Truncate(keptSize(runtime.GOOS, s.offset(s.count))) })
}

// keptSize is the size to which a file is cut that uses so many bytes. On Windows bbolt grows
// the file to the size of its map as it opens it. If that room were given back and then taken
// by bodies, the file could not be written at all.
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
