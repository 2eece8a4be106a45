package disk

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"
)

// sparse writes about 3 MB of rows of many sizes, and returns a batch that deletes nine in ten.
func sparse(t *testing.T, db *DB) (model, *Batch) {
	m, r, deletes := model{}, rand.New(rand.NewPCG(7, 8)), &Batch{}
	b := m.vary(r, 1)
	for i := range 400 {
		key := fmt.Sprintf("x%03d", i)
		if m.put(b, bodyBucket, key, strings.Repeat(key, r.IntN(4000))); i%10 != 9 {
			m.delete(deletes, bodyBucket, key)
		}
	}
	check(t, db.Write(b))
	time.Sleep(time.Minute)
	return m, deletes
}

func TestFileShrinksUnderReadersAndSurvivesAKillAtEachStep(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		d := tiny()
		db := open(t, t.TempDir(), d)
		m, deletes := sparse(t, db)
		before := sizeOf(db.path)
		images := imagesOf(t, d, db.dir)
		check(t, db.Write(deletes))
		var reader sync.WaitGroup
		reader.Go(func() {
			time.Sleep(checkpointAfter) // it then runs beside the checkpoint and the compaction
			for range 10 {
				if damaged := m.checkReads(t, db); damaged != nil {
					t.Errorf("%q are damaged", damaged)
				}
			}
		})
		time.Sleep(time.Minute)
		reader.Wait()
		if after := sizeOf(db.path); after > before/4 {
			t.Errorf("the file went from %d bytes to %d", before, after)
		}
		m.wantWhole(t, db)
		for _, image := range *images {
			m.wantWhole(t, open(t, image.restore(t, db.dir), tiny()))
		}
	})
}

func TestWindowsKeepsTheRoomThatBoltMaps(t *testing.T) {
	for used, want := range map[int64]int64{16 << 10: 32 << 10, mib: mib, mib + 4096: 2 * mib, 1 << 30: 1 << 30, 2<<30 + 4096: 3 << 30} {
		if got, elsewhere := keptSize("windows", used), keptSize("linux", used); got != want || elsewhere != used {
			t.Errorf("a file that uses %d bytes keeps %d on Windows, and %d elsewhere", used, got, elsewhere)
		}
	}
}
