package disk

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"go.etcd.io/bbolt"

	"github.com/michord/michord/internal/tasks"
)

// flipText flips a bit of each occurrence of text in a file.
func flipText(t *testing.T, path, text string) {
	t.Helper()
	content, err := os.ReadFile(path)
	if check(t, err); !bytes.Contains(content, []byte(text)) {
		t.Fatalf("%s lacks %q", path, text)
	}
	flipped := []byte(text)
	flipped[1] ^= 4
	overwrite(t, path, 0, bytes.ReplaceAll(content, []byte(text), flipped))
}

// numbered returns a database whose file has the keys key-000 to key-299 in the bucket "b".
func numbered(t *testing.T) *DB {
	db := open(t, t.TempDir(), tiny())
	var b Batch
	for i := range 300 {
		b.Put("b", fmt.Appendf(nil, "key-%03d", i), fmt.Appendf(nil, "value-%03d", i))
	}
	check(t, db.Write(&b))
	return reopen(t, db)
}

func wantDamaged(t *testing.T, db *DB, key string) {
	t.Helper()
	if value, err := db.Get("b", []byte(key)); value != nil || !errors.Is(err, ErrDamaged) {
		t.Fatalf("%s gives %q, %v", key, value, err)
	}
	if err := db.Scan("b", nil, func(_, _ []byte) bool { return true }); !errors.Is(err, ErrDamaged) {
		t.Fatalf("a scan gives %v", err)
	}
	if got := db.Damaged(); !slices.Equal(got, []string{"b"}) {
		t.Fatalf("the damaged buckets are %q", got)
	}
}

func TestDamagedRowIsNeitherServedNorAbsent(t *testing.T) {
	for _, text := range []string{"key-123", "value-123"} {
		for _, running := range []bool{false, true} {
			t.Run(fmt.Sprint(text, " running ", running), func(t *testing.T) {
				synctest.Test(t, func(t *testing.T) {
					db, trigger := numbered(t), tasks.NewTrigger()
					if flipText(t, db.path, text); !running {
						db = reopen(t, db)
					}
					db.NotifyDamage(trigger)
					wantDamaged(t, db, "key-123")
					<-trigger
					db = reopen(t, db)
					wantDamaged(t, db, "key-123")
					if value, err := db.Get("b", []byte("key-200x")); value != nil || err != nil {
						t.Errorf("a key far from the damage gives %q, %v", value, err)
					}
					salvaged := 0
					check(t, db.ScanUndamaged("b", nil, func(_, _ []byte) bool { salvaged++; return true }))
					var b Batch
					b.AcceptLoss("b")
					check(t, db.Write(&b))
					crash(t, db)
					db = open(t, db.dir, tiny())
					if left := len(keys(t, db, "b")); salvaged != 299 || left != 299 || len(db.Damaged()) > 0 {
						t.Errorf("%d rows were salvaged, %d are left, and %q are damaged", salvaged, left, db.Damaged())
					}
				})
			})
		}
	}
}

func TestRowThatChangesPlaceIsNoticed(t *testing.T) {
	for name, change := range map[string]func(*bbolt.Bucket) error{
		"another key's value": func(b *bbolt.Bucket) error {
			return b.Put([]byte("key-123"), bytes.Clone(b.Get([]byte("key-124"))))
		},
		"another bucket's row": func(b *bbolt.Bucket) error {
			stored, _ := codecOf("c").encode([]byte("key-123"), []byte("value-123"))
			return b.Put([]byte("key-123"), stored)
		},
	} {
		t.Run(name, func(t *testing.T) {
			db := numbered(t)
			check(t, db.Close())
			withBolt(t, db.dir, func(tx *bbolt.Tx) error { return change(tx.Bucket([]byte("b"))) })
			wantDamaged(t, open(t, db.dir, tiny()), "key-123")
		})
	}
}

// A disk that loses the write of a leaf leaves an older version of it, whose rows all have valid checksums.
func TestOlderVersionOfALeafIsRefused(t *testing.T) {
	older, _ := codecOf("b").encode([]byte("key-123"), []byte("older"))
	for name, change := range map[string]func(*bbolt.Bucket) error{
		"with fewer rows": func(b *bbolt.Bucket) error { return b.Delete([]byte("key-124")) },
		"with as many":    func(*bbolt.Bucket) error { return nil },
	} {
		t.Run(name, func(t *testing.T) {
			db := numbered(t)
			check(t, db.Close())
			withBolt(t, db.dir, func(tx *bbolt.Tx) error {
				b := tx.Bucket([]byte("b"))
				return errors.Join(b.Put([]byte("key-123"), older), change(b))
			})
			if db = openOrRefuse(t, db.dir); db != nil {
				value, err := db.Get("b", []byte("key-123"))
				t.Errorf("it opened, and gives %q, %v", value, errors.Join(err, db.Close()))
			}
		})
	}
}

func TestBrokenFileIsRefusedInOneLine(t *testing.T) {
	db := numbered(t)
	check(t, db.Close())
	saved := readFiles(t, db.dir)
	file, err := os.Open(db.path)
	check(t, err)
	s, err := load(file, nil)
	check(t, err)
	root, err := s.rootOf(s.buckets["b"])
	check(t, err)
	at := func(id pageID) int { return int(s.offset(id)) }
	size, branch, leaf, list, newest := at(s.count), at(root.id), at(root.child(1)), at(s.freelist.id), at(pageID(s.tx()%2))
	unmapFile(s.mapped)
	check(t, file.Close())

	cut := func(to int) func([]byte) []byte { return func(b []byte) []byte { return b[:to] } }
	zero := func(from int) func([]byte) []byte { return func(b []byte) []byte { clear(b[from:][:at(1)]); return b } }
	flip := func(i int) func([]byte) []byte { return func(b []byte) []byte { b[i] ^= 0x40; return b } }
	for name, harm := range map[string]func([]byte) []byte{
		"empty": cut(0), "cut in a meta page": cut(100), "cut in half": cut(size / 2), "without its last byte": cut(size - 1),
		"all zeros":            func(b []byte) []byte { clear(b); return b },
		"a leaf zeroed":        zero(leaf),
		"a branch zeroed":      zero(branch),
		"the freelist zeroed":  zero(list),
		"the last meta zeroed": zero(newest),
		"a bit of that meta":   flip(newest + metaRoot),
		"a page's number":      flip(leaf),
		"a page's kind":        flip(leaf + 8),
		"a page's length":      flip(leaf + 15),
		"the freelist's count": flip(list + 11),
		"a free page's number": flip(list + pageHeader),
		"a branch that is its own child": func(b []byte) []byte {
			native.PutUint64(b[branch+pageHeader+8:], uint64(root.id))
			return b
		},
	} {
		t.Run(name, func(t *testing.T) {
			dir := files{fileName: harm(bytes.Clone(saved[fileName]))}.restore(t, t.TempDir())
			if db := openOrRefuse(t, dir); db != nil {
				t.Error("it opened", db.Close())
			}
		})
	}
}

func TestFileThatIsCutWhileOpenEndsTheDatabase(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		db := numbered(t)
		synctest.Wait()
		check(t, os.Truncate(db.path, int64(2*os.Getpagesize())))
		wantDamaged(t, db, "key-123")
		synctest.Wait()
		wantRefusal(t, db.dir, db.Err())
		wantRefusal(t, db.dir, put(db, "b", "k"))
	})
}

// A free page may be an older version of a leaf, all of whose rows are undamaged.
func TestBranchThatLeadsToAFreePageServesNoOldRow(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		db := numbered(t)
		firstLeaf := func() (branch int, leaf pageID) {
			s := db.snapshot.Load()
			root, err := s.rootOf(s.buckets["b"])
			check(t, err)
			return int(s.offset(root.id)), root.child(0)
		}
		_, old := firstLeaf()
		check(t, put(db, "b", "key-001"))
		time.Sleep(checkpointAfter + time.Second)
		branch, _ := firstLeaf()
		overwrite(t, db.path, branch+pageHeader+8, native.AppendUint64(nil, uint64(old)))
		wantDamaged(t, db, "key-001")
	})
}

// A branch's key that has grown sends the first keys of its child to the leaf before.
func TestWriteIsNotMisledByADamagedBranch(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		db := numbered(t)
		synctest.Wait()
		s := db.snapshot.Load()
		root, err := s.rootOf(s.buckets["b"])
		check(t, err)
		leaf, err := s.page(root.child(1))
		check(t, err)
		first, second := string(leaf.key(0)), string(leaf.key(1))
		start, _, _ := root.extent(1)
		overwrite(t, db.path, int(s.offset(root.id))+int(start), bytes.Clone(leaf.key(4)))
		check(t, put(db, "b", second))
		time.Sleep(checkpointAfter + time.Second)
		if value, err := db.Get("b", []byte(first)); value == nil {
			t.Errorf("%s is absent (%v)", first, err)
		}
		if got := keys(t, reopen(t, db), "b"); len(got) != 300 {
			t.Errorf("there are %d keys", len(got))
		}
	})
}

// A branch and its first leaf start with the same key, so only its depth tells that the leaf is the wrong child.
func TestBranchThatSkipsALevelHidesNoRow(t *testing.T) {
	for _, written := range []bool{false, true} {
		synctest.Test(t, func(t *testing.T) {
			saved, m := sample(t)
			db := open(t, saved.restore(t, t.TempDir()), tiny())
			synctest.Wait()
			s := db.snapshot.Load()
			root, err := s.rootOf(s.buckets["deep"])
			check(t, err)
			branch, err := s.page(root.child(0))
			check(t, err)
			hidden := string(branch.key(1))
			overwrite(t, db.path, int(s.offset(root.id))+pageHeader+8, native.AppendUint64(nil, uint64(branch.child(0))))
			if written {
				check(t, put(db, "deep", hidden))
				time.Sleep(checkpointAfter + time.Second)
				wantRefusal(t, db.dir, db.Err())
			} else if value, err := db.Get("deep", []byte(hidden)); !errors.Is(err, ErrDamaged) {
				t.Errorf("a key with the value %q gives %q, %v", m["deep"][hidden], value, err)
			}
		})
	}
}

func TestDamageInTheJournalIsToldFromATornTail(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		db, ends := open(t, t.TempDir(), tiny()), []int{0}
		for i := range 5 {
			check(t, put(db, "b", fmt.Sprint(i)))
			ends = append(ends, int(db.journals[0].at))
		}
		time.Sleep(2 * proveAfter)
		crash(t, db)
		saved, path := readFiles(t, db.dir), db.journals[0].path
		content, err := os.ReadFile(path)
		check(t, err)
		for _, commit := range []int{1, 2, 5} {
			for at := ends[commit-1]; at < ends[commit]; at++ {
				saved.restore(t, db.dir)
				overwrite(t, path, at, []byte{content[at] ^ 1<<(at%8)})
				if openOrRefuse(t, db.dir) != nil {
					t.Fatalf("it opened with byte %d of commit %d wrong", at-ends[commit-1], commit)
				}
			}
		}
		for name, harm := range map[string]func() error{
			"gone":              func() error { return os.Remove(path) },
			"empty":             func() error { return os.Truncate(path, 0) },
			"cut short":         func() error { return os.Truncate(path, int64(ends[2])) },
			"zeroed":            func() error { overwrite(t, path, 0, make([]byte, len(content))); return nil },
			"zeroed at its end": func() error { overwrite(t, path, ends[3], make([]byte, 512)); return nil },
		} {
			saved.restore(t, db.dir)
			if check(t, harm()); openOrRefuse(t, db.dir) != nil {
				t.Fatalf("it opened with a journal that is %s", name)
			}
		}
		saved.restore(t, db.dir)
		overwrite(t, path, ends[5], content[ends[4]:][:recordHeader+3]) // as a sixth commit that was torn
		if got := keys(t, open(t, db.dir, tiny()), "b"); len(got) != 5 {
			t.Errorf("with a torn tail, the keys are %q", got)
		}
	})
}
