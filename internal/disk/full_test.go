package disk

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"
	"testing/synctest"
	"time"
)

// MICHORD_SMALL_DISK names an empty file system of 2 GiB, which this test fills.
func TestDeletesGoOnAfterAnotherProgramFillsTheDisk(t *testing.T) {
	dir := os.Getenv("MICHORD_SMALL_DISK")
	if dir == "" {
		t.Skip("it needs a file system of its own")
	}
	synctest.Test(t, func(t *testing.T) {
		db, err := Open(dir, nil, quiet)
		if err != nil {
			t.Fatal(err)
		}
		defer db.Close()
		const bodies = 48
		for i := range bodies {
			var b Batch
			b.Put("b", fmt.Append(nil, i), make([]byte, 60<<10))
			if err := db.Write(&b); err != nil {
				t.Fatal(err)
			}
		}
		other, err := os.Create(filepath.Join(dir, "other"))
		if err != nil {
			t.Fatal(err)
		}
		defer other.Close()
		for block := make([]byte, 1<<20); err == nil; {
			_, err = other.Write(block)
		}
		time.Sleep(30 * time.Second)
		for range 10 {
			var b Batch
			b.Delete("b", []byte("0"))
			if err = db.Write(&b); err == nil {
				return
			}
			time.Sleep(30 * time.Second)
		}
		t.Errorf("after five minutes a delete still fails: %v", err)
	})
}
