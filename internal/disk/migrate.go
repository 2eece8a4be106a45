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

// rowName is a place among all the rows of the database.
type rowName struct {
	Bucket []byte `cbor:"1,keyasint"`
	Key    []byte `cbor:"2,keyasint"`
}

// migrate gives checksums and tallies to a database of format 1 or 2, or to one that is
// still empty. It works in place, and each step records where the next starts. The first
// also raises the version, so that no older release reads rows that it would misread.
func (db *DB) migrate(found findings) error {
	s := db.snapshot.Load()
	isNew := len(s.names) == 0
	// The new leaves need room in their branches too.
	need := found.growth + found.growth/8 + migrationRoom
	tooFull := func(lack int64, then string) error {
		return michord.ErrNoRoom.Errorf("the disk is too full to bring %s to format %d: free %d MiB and start the node again%s",
			db.path, Version, lack>>20+1, then)
	}
	if !isNew {
		// Until it ends no release can run, not even to delete objects. So it does not begin without room.
		if lack := need - db.roomToMigrate(); lack > 0 && s.progress.Version != Version {
			return tooFull(lack, "; nothing was changed, so the release that wrote it can still run")
		}
		db.log.Info("upgrading the database, after which older releases cannot read it", "path", db.path, "format", Version, "bytes", s.offset(s.count))
	}
	compacted := false
	for pace := pace(0); !db.snapshot.Load().progress.current(); {
		err := pace.step(db, func(tx *bbolt.Tx, room budget) error { return migrateStep(tx, db.snapshot.Load(), room) })
		switch {
		case err == nil:
			compacted = false
		case isNew || !errors.Is(err, michord.ErrNoRoom):
			return err
		case compacted:
			return tooFull(need, ", which goes on from here with nothing lost")
		default: // the free pages may lie too far apart for a large leaf
			if err := db.compact(context.Background()); err != nil && !errors.Is(err, michord.ErrNoRoom) {
				return err
			}
			compacted = true
		}
	}
	return nil
}

// migrationRoom is enough for the smallest step, which writes one leaf of large bodies anew.
const migrationRoom = 1 << 20

// roomToMigrate counts the disk's free bytes, the file's free pages and the ballast.
func (db *DB) roomToMigrate() int64 {
	db.space.mu.Lock()
	room := db.space.free + db.snapshot.Load().slack()
	db.space.mu.Unlock()
	if info, err := os.Stat(filepath.Join(db.dir, ballastName)); err == nil {
		room += info.Size()
	}
	return room
}

func migrateStep(tx *bbolt.Tx, s *snapshot, room budget) error {
	p, names := s.progress, s.names
	if p.Version != Version {
		if s.buckets[journalBucket] == nil { // there has been no journal
			var seed [4]byte
			rand.Read(seed[:])
			p.Done = mark{uint64(tx.ID()), binary.BigEndian.Uint32(seed[:])}
		}
		p.Version, p.Salt, p.Migration = Version, []byte(rand.Text()), &rowName{}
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
		if from.Key = nil; next != nil {
			p.Migration = &rowName{[]byte(name), next}
			break
		}
	}
	return p.put(tx)
}

// addChecksums works from a key on as far as there is room. It returns the next key, or nil at the end.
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
