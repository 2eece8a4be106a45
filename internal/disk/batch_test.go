package disk

import (
	"fmt"
	"slices"
	"testing"

	"go.etcd.io/bbolt"
)

func TestBatchIsAtomic(t *testing.T) {
	db := open(t, t.TempDir(), &device{})
	check(t, put(db, "old", "k"))
	var b Batch
	b.Drop("old")
	b.Put("new", []byte("k"), []byte("value"))
	b.Put("new", nil, []byte("a key may not be empty"))
	if db.Write(&b) == nil {
		t.Fatal("the batch was accepted")
	}
	if old, fresh := keys(t, db, "old"), keys(t, db, "new"); len(old) != 1 || len(fresh) != 0 {
		t.Errorf("part of it was applied: %q, %q", old, fresh)
	}
}

func TestBatchAppliesInOrder(t *testing.T) {
	db := open(t, t.TempDir(), &device{})
	var b Batch
	b.Delete("absent", []byte("k"))
	b.Drop("absent")
	b.Put("b", []byte("dropped"), nil)
	b.Drop("b")
	b.Append("b", []byte("deleted"), nil)
	b.Append("b", []byte("kept"), []byte("1"))
	b.Put("b", []byte("kept"), []byte("2"))
	b.Delete("b", []byte("deleted"))
	check(t, db.Write(&b))
	value, err := db.Get("b", []byte("kept"))
	if check(t, err); string(value) != "2" || !slices.Equal(keys(t, db, "b"), []string{"kept"}) {
		t.Errorf("got %q, and the keys %q", value, keys(t, db, "b"))
	}
}

// The deletions empty many pages, which bbolt keeps until the commit.
func TestABucketEndsWithItsLastKey(t *testing.T) {
	db := open(t, t.TempDir(), &device{})
	var all []string
	for i := range 2000 {
		all = append(all, fmt.Sprintf("%04d", i))
	}
	var b Batch
	for bucket, deleted := range map[string][]string{"arc.emptied": all, "arc.first": all[1:], "arc.last": all[:len(all)-1]} {
		check(t, put(db, bucket, all...))
		for _, key := range deleted {
			b.Delete(bucket, []byte(key))
		}
	}
	db = reopen(t, db)
	check(t, db.Write(&b))
	db = reopen(t, db)
	var names []string
	check(t, db.bolt.View(func(tx *bbolt.Tx) error {
		return tx.ForEach(func(name []byte, _ *bbolt.Bucket) error {
			names = append(names, string(name))
			return nil
		})
	}))
	if !slices.Equal(names, []string{"arc.first", "arc.last", journalBucket, nodeBucket}) {
		t.Errorf("left %q", names)
	}
}

func TestScanStartsAndStopsWhereAsked(t *testing.T) {
	db := open(t, t.TempDir(), &device{})
	check(t, put(db, "b", "d", "c", "a\x00", "a", "b"))
	var got []string
	check(t, db.Scan("b", After([]byte("a")), func(key, _ []byte) bool {
		got = append(got, string(key))
		return len(got) < 3
	}))
	if !slices.Equal(got, []string{"a\x00", "b", "c"}) {
		t.Errorf("got %q", got)
	}
}

// It would fail the transaction, and so every batch that shared it.
func TestBatchWithABadKeyReachesNoTransaction(t *testing.T) {
	d := &device{}
	db := open(t, t.TempDir(), d)
	d.commit = func() error {
		t.Error("a commit began")
		return nil
	}
	for _, key := range [][]byte{nil, make([]byte, 1<<16)} {
		var b Batch
		if b.Put("b", key, nil); db.Write(&b) == nil {
			t.Errorf("a key of %d bytes was accepted", len(key))
		}
	}
}
