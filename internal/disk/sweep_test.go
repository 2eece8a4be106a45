package disk

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"go.etcd.io/bbolt"
)

// withBolt changes a database that is not open, behind this package's back.
func withBolt(t *testing.T, dir string, work func(*bbolt.Tx) error) {
	t.Helper()
	bolt, err := bbolt.Open(filepath.Join(dir, fileName), 0o600, &bbolt.Options{NoSync: true})
	check(t, err)
	check(t, errors.Join(bolt.Update(work), bolt.Close()))
}

// checkWithBolt has bbolt's own checker look at a database that is not open.
func checkWithBolt(t *testing.T, dir string) {
	t.Helper()
	bolt, err := bbolt.Open(filepath.Join(dir, fileName), 0, &bbolt.Options{ReadOnly: true, PreLoadFreelist: true})
	check(t, err)
	check(t, errors.Join(bolt.View(func(tx *bbolt.Tx) (all error) {
		for err := range tx.Check() {
			all = errors.Join(all, err)
		}
		return all
	}), bolt.Close()))
}

// files is a data directory's contents, by name.
type files map[string][]byte

func readFiles(t *testing.T, dir string) files {
	t.Helper()
	entries, err := os.ReadDir(dir)
	check(t, err)
	found := files{}
	for _, entry := range entries {
		found[entry.Name()], err = os.ReadFile(filepath.Join(dir, entry.Name()))
		check(t, err)
	}
	return found
}

// restore makes dir have these files and no others.
func (f files) restore(t *testing.T, dir string) string {
	t.Helper()
	check(t, errors.Join(os.RemoveAll(dir), os.Mkdir(dir, 0o700)))
	for name, content := range f {
		check(t, os.WriteFile(filepath.Join(dir, name), content, 0o600))
	}
	return dir
}

func overwrite(t *testing.T, path string, offset int, with []byte) {
	t.Helper()
	f, err := os.OpenFile(path, os.O_WRONLY, 0)
	check(t, err)
	_, err = f.WriteAt(with, int64(offset))
	check(t, errors.Join(err, f.Close()))
}

func wantRefusal(t *testing.T, dir string, err error) {
	t.Helper()
	if !errors.Is(err, ErrDamaged) || strings.Contains(err.Error(), "\n") {
		t.Fatalf("got %v, want one line that is ErrDamaged", err)
	}
	for _, part := range []string{filepath.Join(dir, "michord."), "michord forget", "--join", "backup"} {
		if !strings.Contains(err.Error(), part) {
			t.Fatalf("%q does not say %q", err, part)
		}
	}
}

// openOrRefuse returns nil after a refusal, which must leave the directory as it was.
func openOrRefuse(t *testing.T, dir string) *DB {
	t.Helper()
	before := readFiles(t, dir)
	db, err := Open(dir, tiny(), quiet)
	if err != nil {
		if wantRefusal(t, dir, err); !maps.EqualFunc(before, readFiles(t, dir), bytes.Equal) {
			t.Fatalf("the directory was changed by the refusal %q", err)
		}
	}
	return db
}

func (m model) put(b *Batch, bucket, key, value string) {
	if m[bucket] == nil {
		m[bucket] = map[string]string{}
	}
	m[bucket][key] = value
	b.Put(bucket, []byte(key), []byte(value))
}

func (m model) delete(b *Batch, bucket, key string) {
	delete(m[bucket], key)
	b.Delete(bucket, []byte(key))
}

func (m model) clone() model {
	c := model{}
	for bucket, rows := range m {
		c[bucket] = maps.Clone(rows)
	}
	return c
}

// sampleKey is long in the bucket "deep", so that few rows make three levels.
func sampleKey(bucket string, i int) string {
	if bucket == "deep" {
		return fmt.Sprintf("%03d", i) + strings.Repeat("-", 500)
	}
	return fmt.Sprintf("%03d", i)
}

var sampleRows = map[string]int{"deep": 60, "inline": 6, "log/0": 6, "log/1": 6, "rows": 160, bodyBucket: 10}

// vary writes or deletes some of the sample's keys.
func (m model) vary(r *rand.Rand, share float64) *Batch {
	var b Batch
	for _, bucket := range slices.Sorted(maps.Keys(sampleRows)) {
		for i := range sampleRows[bucket] {
			key, length := sampleKey(bucket, i), r.IntN(30)
			if bucket == bodyBucket {
				length *= 60
			}
			switch {
			case r.Float64() >= share:
			case r.IntN(4) == 0:
				m.delete(&b, bucket, key)
			default:
				m.put(&b, bucket, key, strings.Repeat(fmt.Sprint(r.IntN(1000)), length))
			}
		}
	}
	return &b
}

// sample returns a closed database of every shape, whose free pages have older rows.
func sample(t *testing.T) (files, model) {
	db, r, m := open(t, t.TempDir(), tiny()), rand.New(rand.NewPCG(3, 4)), model{}
	check(t, Setting[string]("key").Save(db, "the node's own"))
	for _, share := range []float64{1, 0.05} {
		check(t, db.Write(m.vary(r, share)))
		db = reopen(t, db)
	}
	check(t, db.Close())
	return readFiles(t, db.dir), m
}

// checkReads fails unless every read gives the true answer or ErrDamaged. It returns the
// buckets in which a scan met damage.
func (m model) checkReads(t *testing.T, db *DB) (damaged []string) {
	t.Helper()
	for _, bucket := range slices.Sorted(maps.Keys(m)) {
		want := slices.Sorted(maps.Keys(m[bucket]))
		var got []string
		collect := func(key, value []byte) bool {
			if kept, there := m[bucket][string(key)]; !there || kept != string(value) {
				t.Fatalf("%s has a wrong row at %.9q", bucket, key)
			}
			got = append(got, string(key))
			return true
		}
		if err := db.Scan(bucket, nil, collect); errors.Is(err, ErrDamaged) {
			damaged, want = append(damaged, bucket), want[:min(len(got), len(want))]
		} else {
			check(t, err)
		}
		if !slices.Equal(got, want) {
			t.Fatalf("a scan of %s gave %.3q, want %.3q", bucket, got, want)
		}
		for i := range sampleRows[bucket] {
			key := sampleKey(bucket, i)
			value, err := db.Get(bucket, []byte(key))
			if kept, there := m[bucket][key]; !errors.Is(err, ErrDamaged) && (err != nil || (value != nil) != there || string(value) != kept) {
				t.Fatalf("%s has %d bytes at %.3s (%v), want %d (%v)", bucket, len(value), key, err, len(kept), there)
			}
		}
		if err := db.ScanUndamaged(bucket, nil, collect); !errors.Is(err, ErrDamaged) {
			check(t, err)
		}
	}
	return damaged
}

// damageFile flips a bit or zeroes a part of the file. Headers get more than their share.
func damageFile(t *testing.T, dir string, content []byte, r *rand.Rand) string {
	size := os.Getpagesize()
	at := r.IntN(len(content)/size) * size
	path := filepath.Join(dir, fileName)
	switch luck := r.IntN(20); {
	case luck == 0:
		overwrite(t, path, at, make([]byte, size))
		return fmt.Sprint("zeroed the page at ", at)
	case luck == 1:
		at += r.IntN(size/512) * 512
		overwrite(t, path, at, make([]byte, 512))
		return fmt.Sprint("zeroed the sector at ", at)
	case luck < 4:
		at += r.IntN(pageHeader)
	case luck < 10:
		at += r.IntN(metaEnd + elementSize)
	default:
		at += r.IntN(1 + len(bytes.TrimRight(content[at:][:size-1], "\x00")))
	}
	bit := r.IntN(8)
	overwrite(t, path, at, []byte{content[at] ^ 1<<bit})
	return fmt.Sprintf("flipped bit %d at %d", bit, at)
}

// checkRecovery writes all over a damaged database, accepts its losses, and sees that it is then undamaged.
func (m model) checkRecovery(t *testing.T, db *DB, r *rand.Rand) {
	t.Helper()
	b := m.vary(r, 0.3)
	check(t, db.Write(b))
	db = reopen(t, db)
	defer func() { check(t, db.Close()); checkWithBolt(t, db.dir) }()
	for _, o := range b.ops {
		if _, err := db.Get(o.bucket, o.key); err != nil {
			t.Fatalf("a key that was written since: %v", err)
		}
	}
	m.checkReads(t, db)
	var accept Batch
	for _, bucket := range db.Damaged() {
		accept.AcceptLoss(bucket)
		maps.DeleteFunc(m[bucket], func(key, _ string) bool {
			_, err := db.Get(bucket, []byte(key))
			return err != nil
		})
	}
	check(t, db.Write(&accept))
	if damaged := slices.DeleteFunc(m.checkReads(t, db), isBodyBucket); len(damaged)+len(db.Damaged()) > 0 {
		t.Fatalf("after AcceptLoss, scans fail in %q and Damaged is %q", damaged, db.Damaged())
	}
}

func isBodyBucket(name string) bool { return name == bodyBucket }

func sweep(t *testing.T, trial func(t *testing.T, dir string, r *rand.Rand, content []byte, m model) (outcome string), outcomes ...string) {
	trials := 120
	if os.Getenv("MICHORD_TEST_LARGE") != "" {
		trials = 10000
	} else if testing.Short() {
		trials = 60
	}
	synctest.Test(t, func(t *testing.T) {
		saved, m := sample(t)
		dir, counts, seed := t.TempDir(), map[string]int{}, 0
		defer func() { t.Log("up to seed", seed, counts) }()
		for seed = range trials {
			counts[trial(t, saved.restore(t, dir), rand.New(rand.NewPCG(uint64(seed), 0)), saved[fileName], m.clone())]++
		}
		for _, outcome := range outcomes {
			if counts[outcome] == 0 {
				t.Errorf("no trial ended as %q", outcome)
			}
		}
	})
}

func TestDamageWhileStoppedIsRefusedOrConfined(t *testing.T) {
	sweep(t, func(t *testing.T, dir string, r *rand.Rand, content []byte, m model) string {
		done := damageFile(t, dir, content, r)
		db := openOrRefuse(t, dir)
		if db == nil {
			return "refused"
		}
		known := db.Damaged()
		if foundDamage := m.checkReads(t, db); !slices.Equal(slices.DeleteFunc(foundDamage, isBodyBucket), slices.DeleteFunc(slices.Clone(known), isBodyBucket)) {
			t.Fatalf("%s: Open found damage in %q, and scans in %q", done, known, foundDamage)
		}
		if m.checkRecovery(t, db, r); len(known) > 0 {
			return "gap"
		}
		return "no gap"
	}, "refused", "gap", "no gap")
}

func TestDamageWhileRunningIsNeverServedOrSpread(t *testing.T) {
	sweep(t, func(t *testing.T, dir string, r *rand.Rand, _ []byte, m model) string {
		db, err := Open(dir, tiny(), quiet)
		check(t, err)
		synctest.Wait()
		damageFile(t, dir, readFiles(t, dir)[fileName], r)
		if r.IntN(2) == 0 { // otherwise a checkpoint is the first to come to it
			m.checkReads(t, db)
			synctest.Wait()
		}
		if db.Err() == nil {
			check(t, db.Write(m.vary(r, 0.1)))
			time.Sleep(checkpointAfter + time.Second)
			m.checkReads(t, db)
			time.Sleep(2 * retryAfter)
		}
		outcome := "went on"
		if db.Err() != nil {
			wantRefusal(t, dir, put(db, "rows", "k"))
			outcome = "failed"
		}
		check(t, db.Close())
		if db = openOrRefuse(t, dir); db != nil {
			m.checkRecovery(t, db, r)
		}
		return outcome
	}, "went on", "failed")
}
