package disk

import (
	"bytes"
	"context"
	"crypto/rand"
	"encoding/binary"
	"errors"
	"os"
	"path/filepath"
	"slices"

	"go.etcd.io/bbolt"

	"github.com/michord/michord"
)

// A migration adds a checksum to every row of a file of format 1 or 2, and a tally to every
// bucket. It works in place, so it needs little room, in steps that are each one transaction.
//
// Between steps, the rows before progress.Migration have checksums and are counted in the
// tallies, and the rest are as they were. A step changes the rows, the tallies and that position
// atomically. So after a crash the migration resumes where it stopped, and never adds a checksum
// twice. Open does not return until it has ended, so no reader sees a mixture.
//
// The first step also raises the version. A crash before it leaves a file that the older release
// can still open. After it, the older release refuses the file, whose rows it would misread.
//
// Records in the journals of format 2 need no conversion, since rows get their checksums only in
// a checkpoint.

// rowPosition is a position in the order of all the database's rows.
type rowPosition struct {
	Bucket []byte `cbor:"1,keyasint"`
	Key    []byte `cbor:"2,keyasint"`
}

// migrate brings the file to the current format, or initializes one that is still empty. found
// is the result of checking it.
func (db *DB) migrate(found checkResult) error {
	s := db.snapshot.Load()
	isNew := len(s.names) == 0
	// The extra eighth is for the branches above the new leaves.
	need := found.growth + found.growth/8 + migrationRoom
	tooFull := func(lack int64, then string) error {
		return michord.ErrNoRoom.Errorf("the disk is too full to bring %s to format %d: free %d MiB and start the node again%s",
			db.path, Version, lack>>20+1, then)
	}
	if !isNew {
		// No release can run on a half-migrated file, not even to delete objects. So the migration does
		// not begin unless it has room to end.
		if lack := need - db.roomToMigrate(); lack > 0 && s.progress.Version != Version {
			return tooFull(lack, "; nothing was changed, so the release that wrote it can still run")
		}
		db.log.Info("upgrading the database, after which older releases cannot read it", "path", db.path, "format", Version, "bytes", s.offset(s.count))
	}
	compacted := false
	for pace := throttle(0); !db.snapshot.Load().progress.current(); {
		err := pace.step(db, func(tx *bbolt.Tx, room budget) error { return migrateStep(tx, db.snapshot.Load(), room) })
		switch {
		case err == nil:
			compacted = false
		case isNew || !errors.Is(err, michord.ErrNoRoom):
			return err
		case compacted:
			return tooFull(need, ", which goes on from here with nothing lost")
		default: // a large leaf needs adjacent free pages, which a compaction may bring together
			if err := db.compact(context.Background()); err != nil && !errors.Is(err, michord.ErrNoRoom) {
				return err
			}
			compacted = true
		}
	}
	return nil
}

// migrationRoom is enough for the smallest step, which rewrites one leaf of the largest
// values.
const migrationRoom = 1 << 20

// roomToMigrate returns the sum of the disk's free bytes, the file's free pages and the
// ballast.
func (db *DB) roomToMigrate() int64 {
	db.space.mu.Lock()
	room := db.space.free + db.snapshot.Load().freeBytes()
	db.space.mu.Unlock()
	if info, err := os.Stat(filepath.Join(db.dir, ballastName)); err == nil {
		room += info.Size()
	}
	return room
}

// migrateStep migrates as many rows as the budget allows, and records where the next step starts.
func migrateStep(tx *bbolt.Tx, s *snapshot, room budget) error {
	p, names := s.progress, s.names
	if p.Version != Version {
		if s.buckets[journalBucket] == nil { // a new file, or one of format 1, has no last commit yet
			var seed [4]byte
			rand.Read(seed[:])
			p.Done = commitID{uint64(tx.ID()), binary.BigEndian.Uint32(seed[:])}
		}
		p.Version, p.Salt, p.Migration = Version, []byte(rand.Text()), &rowPosition{}
		node, err := tx.CreateBucketIfNotExists([]byte(nodeBucket))
		if err != nil {
			return err
		}
		if err := node.Put([]byte(versionKey), versionValue); err != nil {
			return err
		}
		if len(names) == 0 {
			names = []string{nodeBucket}
		}
	}
	from := *p.Migration
	p.Migration = nil
	first, resumed := slices.BinarySearch(names, string(from.Bucket))
	if !resumed {
		from.Key = nil
	}
	for _, name := range names[first:] {
		if name == journalBucket {
			continue
		}
		var t tally
		if b := s.buckets[name]; b != nil {
			t = b.tally
		}
		next, err := addChecksums(tx.Bucket([]byte(name)), codecOf(name), from.Key, &t, &room)
		if err == nil && (next == nil || t.rows > 0) {
			err = putTally(tx, name, t)
		}
		if err != nil {
			return err
		}
		from.Key = nil
		if next != nil {
			p.Migration = &rowPosition{[]byte(name), next}
			break
		}
	}
	return p.put(tx)
}

// addChecksums adds checksums to a bucket's rows, starting at from, until the budget runs out,
// and counts them in t. It returns the next key, or nil if the bucket is done.
func addChecksums(b *bbolt.Bucket, codec rowCodec, from []byte, t *tally, room *budget) (next []byte, err error) {
	var rows []entry
	cursor := b.Cursor()
	key, value := cursor.Seek(from)
	for ; key != nil && room.left(); key, value = cursor.Next() {
		stored, sum := codec.encode(key, value)
		t.add(sum)
		rows = append(rows, entry{key: key, value: stored})
		room.keys, room.bytes = room.keys-1, room.bytes-len(key)-len(stored)
	}
	for _, row := range rows {
		if err := b.Put(row.key, row.value); err != nil {
			return nil, err
		}
	}
	return bytes.Clone(key), nil
}
