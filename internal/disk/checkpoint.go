package disk

import (
	"errors"
	"maps"
	"slices"

	"go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/codec"
)

const (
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
}

func (p progress) put(tx *bbolt.Tx) error {
	b, err := tx.CreateBucketIfNotExists([]byte(journalBucket))
	if err != nil {
		return err
	}
	return b.Put([]byte(progressKey), codec.Encode(p))
}

// checkpoint moves a layer into the database, in order of keys and in steps. Doing
// any step again changes nothing, so a crash only means starting over.
type checkpoint struct {
	*layer
	after mark
	place
	keys int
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
	work := func(tx *bbolt.Tx) (err error) {
		next = c.place
		for room := (budget{stepKeys, min(stepBytes, db.journalLimit/2)}); len(next.buckets) > 0 && room.left() && err == nil; {
			err = c.layer.buckets[next.buckets[0]].write(tx, &next, &room)
		}
		p := progress{c.after, c.end.Number}
		if len(next.buckets) == 0 {
			p.Done = c.end
		}
		return errors.Join(err, p.put(tx))
	}
	err := db.update(work)
	if errors.Is(err, michord.ErrNoRoom) && db.dropBallast() {
		err = db.update(work)
	}
	if err == nil {
		c.place = next
	}
	return err
}

type budget struct{ keys, bytes int }

func (b budget) left() bool { return b.keys > 0 && b.bytes > 0 }

// write makes the changes of at's first bucket, as far as there is room, and moves at on.
func (c *changes) write(tx *bbolt.Tx, at *place, room *budget) (err error) {
	name := []byte(at.buckets[0])
	if c.dropped && at.from == "" {
		if err := tx.DeleteBucket(name); err != nil && !errors.Is(err, bolterrors.ErrBucketNotFound) {
			return err
		}
	}
	bucket, finished := tx.Bucket(name), true
	c.keys.Ascend(at.from, func(key string, value []byte) bool {
		if !room.left() {
			at.from, finished = key, false
			return false
		}
		at.written++
		if bucket == nil && value != nil {
			bucket, err = tx.CreateBucket(name)
		}
		switch {
		case bucket == nil:
			return err == nil
		case value == nil:
			err = bucket.Delete([]byte(key))
		default:
			if c.rising {
				bucket.FillPercent = 0.9
			}
			err = bucket.Put([]byte(key), value)
		}
		room.keys, room.bytes = room.keys-1, room.bytes-len(key)-len(value)
		return err == nil
	})
	if err != nil || !finished {
		return err
	}
	if at.buckets, at.from = at.buckets[1:], ""; bucket != nil {
		if first, _ := bucket.Cursor().First(); first == nil {
			return tx.DeleteBucket(name)
		}
	}
	return nil
}

// update runs one transaction.
func (db *DB) update(work func(*bbolt.Tx) error) error {
	if db.device != nil {
		if err := db.device.Commit(db.bolt.Path(), db.flushed); err != nil {
			return Explain(err)
		}
	}
	return Explain(db.bolt.Update(work))
}
