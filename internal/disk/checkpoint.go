package disk

import (
	"errors"
	"maps"
	"slices"

	"go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/formats/codec"
)

const (
	// journalBucket has the database's own rows: the progress, and the tallies.
	journalBucket = "journal"
	progressKey   = "progress"
	// One transaction's pages are held in memory, and are twice on the disk.
	stepKeys, stepBytes = 4096, 8 << 20
)

// progress says how far the database has taken in the journals.
type progress struct {
	// Done is the last commit that it has whole.
	Done mark `cbor:"1,keyasint"`
	// Begun is the last of which it may have a part. Only the journal can finish that.
	Begun uint64 `cbor:"2,keyasint"`
	// Version is the format again, under a checksum. It is 0 before format 3.
	Version uint32 `cbor:"3,keyasint,omitempty"`
	// Salt is the secret by which the journals' proofs are told from users' bytes.
	Salt []byte `cbor:"4,keyasint,omitempty"`
	// Journals is set while both must be there, which is from Open to a clean Close.
	Journals bool `cbor:"5,keyasint,omitempty"`
	// Migration is the first row that has no checksum yet, while there is one.
	Migration *rowName `cbor:"6,keyasint,omitempty"`
}

// current reports whether every row is in this release's format.
func (p progress) current() bool { return p.Version == Version && p.Migration == nil }

func (p progress) put(tx *bbolt.Tx) error { return putOwn(tx, progressKey, codec.Encode(p)) }

func putOwn(tx *bbolt.Tx, key string, value []byte) error {
	b, err := tx.CreateBucketIfNotExists([]byte(journalBucket))
	if err != nil {
		return err
	}
	stored, _ := codecOf(journalBucket).encode([]byte(key), value)
	return b.Put([]byte(key), stored)
}

// putTally ends a bucket that has no rows and no gaps.
func putTally(tx *bbolt.Tx, name string, t tally) error {
	if t.rows > 0 || len(t.gaps) > 0 {
		_, err := tx.CreateBucketIfNotExists([]byte(name))
		return errors.Join(err, putOwn(tx, tallyPrefix+name, t.encode()))
	}
	if own := tx.Bucket([]byte(journalBucket)); own != nil {
		return errors.Join(deleteBucket(tx, name), own.Delete([]byte(tallyPrefix+name)))
	}
	return deleteBucket(tx, name)
}

func deleteBucket(tx *bbolt.Tx, name string) error {
	if err := tx.DeleteBucket([]byte(name)); !errors.Is(err, bolterrors.ErrBucketNotFound) {
		return err
	}
	return nil
}

// checkpoint moves a layer into the database, in order of keys and in steps. Doing
// any step again changes nothing, so a crash only means starting over.
type checkpoint struct {
	*layer
	after mark
	place
	keys int
	pace pace
}

// place is where the next step starts.
type place struct {
	buckets []string // that are left
	from    string   // in the first
	written int
}

func newCheckpoint(l *layer, after mark) *checkpoint {
	c := &checkpoint{layer: l, after: after, place: place{buckets: slices.Sorted(maps.Keys(l.buckets))}}
	for _, changes := range l.buckets {
		c.keys += changes.keys.Len()
	}
	return c
}

// share is how much of it is done, which is 1 only at the end.
func (c *checkpoint) share() float64 {
	if len(c.place.buckets) == 0 {
		return 1
	}
	return float64(c.written) / float64(c.keys+1)
}

// step writes one transaction.
func (c *checkpoint) step(db *DB) error {
	var next place
	err := db.asWriter(func() error {
		return c.pace.step(db, func(tx *bbolt.Tx, room budget) (err error) {
			s := db.snapshot.Load()
			for next = c.place; len(next.buckets) > 0 && room.left() && err == nil; {
				err = c.layer.buckets[next.buckets[0]].write(tx, s, &next, &room)
			}
			if err != nil {
				return err
			}
			p := s.progress
			if p.Done, p.Begun = c.after, c.end.Number; len(next.buckets) == 0 {
				p.Done = c.end
			}
			return p.put(tx)
		})
	})
	if err == nil {
		c.place = next
	}
	return err
}

// budget bounds a step by its keys, by their bytes and their values', and by the bytes of
// the pages that it writes anew. Deleting one small body rewrites those that share its leaf.
type budget struct{ keys, bytes, pages int }

func (b budget) left() bool { return b.keys > 0 && b.bytes > 0 && b.pages > 0 }

// pace is how many times the budget of a step is halved, for lack of room on the disk.
type pace int

const slowestPace pace = 12 // one key

// step runs work in a transaction, with less and less of a budget while there is no room for it.
func (p *pace) step(db *DB, work func(*bbolt.Tx, budget) error) error {
	attempt := func() error {
		room := budget{stepKeys >> *p, min(stepBytes, db.journalLimit/2) >> *p, db.stepPages >> *p}
		return db.update(func(tx *bbolt.Tx) error { return work(tx, room) })
	}
	for ; *p < slowestPace; *p = min(*p+3, slowestPace) {
		if err := attempt(); !errors.Is(err, michord.ErrNoRoom) {
			*p = max(*p-1, 0)
			return err
		}
	}
	err := db.withBallast(attempt)
	if err == nil {
		*p--
	}
	return err
}

// write makes the changes of at's first bucket, as far as there is room, and moves at on.
func (c *changes) write(tx *bbolt.Tx, s *snapshot, at *place, room *budget) (err error) {
	name := at.buckets[0]
	g, rows := newGuard(s, s.buckets[name]), codecOf(name)
	if c.dropped && at.from == "" {
		if err := g.approachAll(); err != nil {
			return err
		}
		if err := deleteBucket(tx, name); err != nil {
			return err
		}
		g.bucket = nil
	}
	var t tally
	if g.bucket != nil {
		t = g.bucket.tally
		t.gaps = slices.DeleteFunc(slices.Clone(t.gaps), func(g gap) bool { return g.found < c.accepted })
	}
	bucket, finished := tx.Bucket([]byte(name)), true
	change := func(key, value []byte) error {
		old, existed, err := g.approach(key, value == nil)
		if err != nil {
			return err
		}
		if existed {
			t.remove(old)
		}
		if value == nil {
			if len(t.gaps) > 0 { // this key is known to be absent
				t.gaps = t.gaps.replace(key, After(key))
			}
			if !existed {
				return nil
			}
			return bucket.Delete(key)
		}
		if bucket == nil {
			if bucket, err = tx.CreateBucket([]byte(name)); err != nil {
				return err
			}
		}
		if c.rising {
			bucket.FillPercent = 0.9
		}
		stored, sum := rows.encode(key, value)
		t.add(sum)
		return bucket.Put(key, stored)
	}
	c.keys.Ascend(at.from, func(key string, value []byte) bool {
		if !room.left() {
			at.from, finished = key, false
			return false
		}
		at.written++
		err = change([]byte(key), value)
		*room, g.touched = budget{room.keys - 1, room.bytes - len(key) - len(value), room.pages - g.touched}, 0
		return err == nil
	})
	if err != nil {
		return err
	}
	if finished {
		at.buckets, at.from = at.buckets[1:], ""
	}
	if t.rows == 0 && bucket == nil && g.bucket == nil && !c.dropped {
		return nil
	}
	return putTally(tx, name, t)
}
