package disk

import (
	"bytes"
	"encoding/binary"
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

	"go.etcd.io/bbolt"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/formats/codec"
)

// smallDisk has room for so many bytes in one directory.
type smallDisk struct {
	device
	dir  string
	size int64
}

func sizeOf(pattern string) (bytes int64) {
	paths, _ := filepath.Glob(pattern)
	for _, path := range paths {
		if info, err := os.Stat(path); err == nil {
			bytes += info.Size()
		}
	}
	return bytes
}

func (d *smallDisk) Space() (free, total int64) {
	return max(d.size-sizeOf(filepath.Join(d.dir, "*")), 0), d.size
}

func (d *smallDisk) Limit(path string) int64 {
	free, _ := d.Space()
	return sizeOf(path) + free
}

// olderFormat returns a directory of format 1 or 2. The latter has two commits that are only in a journal.
func olderFormat(t *testing.T, version uint32) (files, model) {
	dir, m, r := t.TempDir(), model{}, rand.New(rand.NewPCG(5, 6))
	b := m.vary(r, 1)
	for i := range 6000 {
		m.put(b, "many", fmt.Sprintf("%05d", i), strings.Repeat("x", 20+r.IntN(100)))
	}
	b.Put(nodeBucket, []byte(versionKey), binary.BigEndian.AppendUint32(nil, version))
	last := commitID{7, 7}
	if version == 2 {
		b.Put(journalBucket, []byte(progressKey), codec.Encode(progress{Done: last, Begun: last.Number}))
	}
	withBolt(t, dir, func(tx *bbolt.Tx) error {
		for _, o := range b.ops {
			bucket, err := tx.CreateBucketIfNotExists([]byte(o.bucket))
			if check(t, err); o.kind == opPut {
				bucket.FillPercent = 1
				check(t, bucket.Put(o.key, o.value))
			}
		}
		return nil
	})
	found := readFiles(t, dir)
	if version == 2 {
		var journal []byte
		for range 2 {
			ops := m.vary(r, 0.1).encode(nil)
			last = last.next(ops)
			journal = append(binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint32(journal, uint32(len(ops))), last.Sum), ops...)
		}
		found[journalPath("", 0)], found[journalPath("", 1)] = journal, nil
	}
	return found, m
}

// wantWhole closes the database.
func (m model) wantWhole(t *testing.T, db *DB) {
	t.Helper()
	if damaged := slices.Concat(m.checkReads(t, db), db.Damaged()); len(damaged) > 0 {
		t.Fatalf("%q are damaged", damaged)
	}
	check(t, db.Close())
	checkWithBolt(t, db.dir)
}

func eachOlderFormat(t *testing.T, test func(t *testing.T, saved files, m model)) {
	for version := range uint32(Version - 1) {
		t.Run(fmt.Sprint("format ", version+1), func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				saved, m := olderFormat(t, version+1)
				test(t, saved, m)
			})
		})
	}
}

// imagesOf has a device copy dir before each transaction and each flush, as a kill would leave it.
func imagesOf(t *testing.T, d *device, dir string) *[]files {
	images := new([]files)
	d.step = func(bool) error { *images = append(*images, readFiles(t, dir)); return nil }
	d.flush = func(*os.File) error { return d.step(true) }
	return images
}

func TestMigrationSurvivesAKillAtEachStep(t *testing.T) {
	eachOlderFormat(t, func(t *testing.T, saved files, m model) {
		d, dir := tiny(), saved.restore(t, t.TempDir())
		images := imagesOf(t, d, dir)
		m.wantWhole(t, open(t, dir, d))
		if len(*images) < 10 {
			t.Errorf("there were only %d steps", len(*images))
		}
		for i, image := range *images {
			m.wantWhole(t, open(t, image.restore(t, dir), tiny()))
			if i > 0 { // a transaction that has written its pages and not yet its meta page
				torn, metas := maps.Clone((*images)[i-1]), 2*os.Getpagesize()
				torn[fileName] = slices.Concat(torn[fileName][:metas], image[fileName][metas:])
				m.wantWhole(t, open(t, torn.restore(t, dir), tiny()))
			}
		}
	})
}

func TestMigrationOnAFullDiskSaysWhatItNeedsAndGoesOn(t *testing.T) {
	eachOlderFormat(t, func(t *testing.T, saved files, m model) {
		dir := t.TempDir()
		saved[fileName] = saved[fileName][:usedSize(t, saved.restore(t, dir))]
		for _, free := range []int64{0, 256 << 10, 8 * mib} {
			d, steps := &smallDisk{dir: saved.restore(t, dir)}, 0
			d.size = sizeOf(filepath.Join(dir, "*")) + free
			d.step = func(bool) error {
				if steps++; steps == 3 { // another program takes the rest
					d.size = sizeOf(filepath.Join(dir, "*"))
				}
				return nil
			}
			_, err := Open(dir, d, quiet)
			if d.step = nil; !errors.Is(err, michord.ErrNoRoom) {
				t.Fatalf("with %d bytes free: %v", free, err)
			}
			var need int64
			_, advice, _ := strings.Cut(err.Error(), ": free ")
			_, err = fmt.Sscanf(advice, "%d MiB", &need)
			check(t, err)
			d.size += need * mib
			m.wantWhole(t, open(t, dir, d))
		}
	})
}

// A migration that stops midway leaves a directory that no release can run on until there is room.
func TestMigrationThatBeginsHasRoomToEnd(t *testing.T) {
	for name, size := range map[string]func(*rand.Rand) int{
		"many":     func(r *rand.Rand) int { return 20 + r.IntN(100) },
		bodyBucket: func(r *rand.Rand) int { return 4000 + r.IntN(60000) },
	} {
		t.Run(name, func(t *testing.T) {
			dir, r := t.TempDir(), rand.New(rand.NewPCG(9, 10))
			withBolt(t, dir, func(tx *bbolt.Tx) error {
				node, err := tx.CreateBucket([]byte(nodeBucket))
				check(t, errors.Join(err, node.Put([]byte(versionKey), binary.BigEndian.AppendUint32(nil, 1))))
				b, err := tx.CreateBucket([]byte(name))
				b.FillPercent = 1
				for i, left := 0, 2*mib; err == nil && left > 0; i++ {
					value := make([]byte, size(r))
					left, err = left-len(value), b.Put(fmt.Appendf(nil, "%06d", i), value)
				}
				return err
			})
			check(t, os.Truncate(filepath.Join(dir, fileName), usedSize(t, dir)))
			saved := readFiles(t, dir)
			for d := (&smallDisk{dir: dir, size: int64(len(saved[fileName]))}); ; d.size += 128 << 10 {
				db, err := Open(dir, d, quiet)
				if err == nil {
					check(t, db.Close())
					return
				}
				if !errors.Is(err, michord.ErrNoRoom) || !maps.EqualFunc(saved, readFiles(t, dir), bytes.Equal) {
					t.Fatalf("with %d bytes free, the directory was changed: %v", d.size-int64(len(saved[fileName])), err)
				}
			}
		})
	}
}

func TestMigrationOnAFullDiskUsesScatteredFreePages(t *testing.T) {
	dir, m := t.TempDir(), model{}
	var b Batch
	b.Put(nodeBucket, []byte(versionKey), binary.BigEndian.AppendUint32(nil, 1))
	for i := range 8 {
		m.put(&b, bodyBucket, fmt.Sprint("x", i), strings.Repeat("x", 60_000))
	}
	withBolt(t, dir, func(tx *bbolt.Tx) error {
		for _, o := range b.ops {
			bucket, err := tx.CreateBucketIfNotExists([]byte(o.bucket))
			check(t, errors.Join(err, bucket.Put(o.key, o.value)))
		}
		return nil
	})
	// Each of these buckets takes one page, and every other one is then deleted.
	const buckets = 700
	withBolt(t, dir, func(tx *bbolt.Tx) error {
		for i := range buckets {
			bucket, err := tx.CreateBucket(fmt.Append(nil, "page", i))
			check(t, errors.Join(err, bucket.Put([]byte("k"), make([]byte, os.Getpagesize()/2))))
		}
		return nil
	})
	withBolt(t, dir, func(tx *bbolt.Tx) (err error) {
		for i := 0; i < buckets; i += 2 {
			err = errors.Join(err, tx.DeleteBucket(fmt.Append(nil, "page", i)))
		}
		return err
	})
	size := usedSize(t, dir)
	check(t, os.Truncate(filepath.Join(dir, fileName), size))
	m.wantWhole(t, open(t, dir, &smallDisk{dir: dir, size: size + 32<<10}))
}

func TestMigrationOnAFullDiskUsesTheBallast(t *testing.T) {
	eachOlderFormat(t, func(t *testing.T, saved files, m model) {
		dir := t.TempDir()
		saved[fileName], saved[ballastName] = saved[fileName][:usedSize(t, saved.restore(t, dir))], make([]byte, ballastBytes)
		m.wantWhole(t, open(t, dir, &smallDisk{dir: saved.restore(t, dir), size: sizeOf(filepath.Join(dir, "*"))}))
	})
}

// usedSize leaves out the part of the file by which bbolt has grown it ahead of need.
func usedSize(t *testing.T, dir string) (size int64) {
	bolt, err := bbolt.Open(filepath.Join(dir, fileName), 0, &bbolt.Options{ReadOnly: true})
	check(t, err)
	check(t, errors.Join(bolt.View(func(tx *bbolt.Tx) error { size = tx.Size(); return nil }), bolt.Close()))
	return size
}

func TestDamageInAnOlderJournalIsRefused(t *testing.T) {
	saved, _ := olderFormat(t, 2)
	saved[journalPath("", 0)][recordHeader+20] ^= 1
	if db := openOrRefuse(t, saved.restore(t, t.TempDir())); db != nil {
		t.Error("it opened", db.Close())
	}
}
