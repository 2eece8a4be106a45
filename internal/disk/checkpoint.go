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

// A checkpoint copies a frozen memtable into the file, in order of keys, in several transactions
// called steps. Each step writes its rows, their buckets' tallies and the progress atomically. So
// a crash leaves one of three states:
//
//   - Before the first step, the file has none of the memtable, and progress.Done is the commit
//     before it.
//   - Between steps, the file has some of its keys. Done is unchanged, and progress.Begun is the
//     memtable's last commit. The file alone now has parts of batches, so Open refuses it unless
//     the journals reach Begun.
//   - After the last step, Done is the memtable's last commit, and the journal's records are
//     obsolete. They cannot be replayed by mistake, because they do not follow Done.
//
// In the first two states, Open rebuilds the same memtable from the journal, and the checkpoint
// starts again. That is safe because a memtable has only final values, so that writing a key
// twice has the same result as writing it once.
//
// Readers never notice a partial checkpoint, since the frozen memtable hides every key that it
// changes until the last step is done.

const (
	// journalBucket has the database's internal rows: the progress, and the tallies.
	journalBucket = "journal"
	progressKey   = "progress"
	// stepKeys and stepBytes limit one step, because a transaction's pages are held in memory, and
	// are on the disk twice until it ends.
	stepKeys, stepBytes = 4096, 8 << 20
)

// progress is the row in which the file records how much of the journals it has, and which
// format it is in.
type progress struct {
	// Done is the last commit that the file wholly has. Replay starts after it.
	Done commitID `cbor:"1,keyasint"`
	// Begun is the number of the last commit of which the file may have a part. Replay must reach
	// it.
	Begun uint64 `cbor:"2,keyasint"`
	// Version repeats the format, here under a checksum. It is 0 before format 3.
	Version uint32 `cbor:"3,keyasint,omitempty"`
	// Salt is the secret that distinguishes the journals' proofs from users' bytes.
	Salt []byte `cbor:"4,keyasint,omitempty"`
	// Journals is set while both journals must exist, which is from Open until a clean Close.
	Journals bool `cbor:"5,keyasint,omitempty"`
	// Migration is the first row that has no checksum yet. It is nil unless a migration is under
	// way.
	Migration *rowPosition `cbor:"6,keyasint,omitempty"`
}

// current reports whether every row is in this release's format.
func (p progress) current() bool { return p.Version == Version && p.Migration == nil }

func (p progress) put(tx *bbolt.Tx) error { return putInternal(tx, progressKey, codec.Encode(p)) }

// putInternal writes a row of journalBucket.
func putInternal(tx *bbolt.Tx, key string, value []byte) error {
	b, err := tx.CreateBucketIfNotExists([]byte(journalBucket))
	if err != nil {
		return err
	}
	stored, _ := codecOf(journalBucket).encode([]byte(key), value)
	return b.Put([]byte(key), stored)
}

// putTally writes a bucket's tally. If the bucket has no rows and no gaps, it deletes both the
// bucket and the tally instead.
func putTally(tx *bbolt.Tx, name string, t tally) error {
	if t.rows > 0 || len(t.gaps) > 0 {
		_, err := tx.CreateBucketIfNotExists([]byte(name))
		return errors.Join(err, putInternal(tx, tallyPrefix+name, t.encode()))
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

// checkpoint is a frozen memtable, and how far it has been copied into the file. Anyone who
// holds DB.mu may read the memtable. The other fields belong to the goroutine that runs the
// steps.
type checkpoint struct {
	*memtable
	// previous is the last commit before the memtable's first.
	previous commitID
	position checkpointPosition
	// keys is the number of keys in the memtable.
	keys     int
	throttle throttle
}

// checkpointPosition is where the next step starts.
type checkpointPosition struct {
	buckets []string // those not yet finished
	from    string   // the next key in buckets[0]
	written int      // the keys done so far
}

func newCheckpoint(l *memtable, after commitID) *checkpoint {
	c := &checkpoint{memtable: l, previous: after, position: checkpointPosition{buckets: slices.Sorted(maps.Keys(l.buckets))}}
	for _, changes := range l.buckets {
		c.keys += changes.keys.Len()
	}
	return c
}

// fractionDone returns how much of the checkpoint is done. It is 1 only after the last step.
func (c *checkpoint) fractionDone() float64 {
	if len(c.position.buckets) == 0 {
		return 1
	}
	return float64(c.position.written) / float64(c.keys+1)
}

// step writes the next transaction. If that fails, the position stays, and the step can be
// repeated.
func (c *checkpoint) step(db *DB) error {
	var next checkpointPosition
	err := db.withWriterLock(func() error {
		return c.throttle.step(db, func(tx *bbolt.Tx, room budget) (err error) {
			s := db.snapshot.Load()
			for next = c.position; len(next.buckets) > 0 && room.left() && err == nil; {
				err = c.memtable.buckets[next.buckets[0]].write(tx, s, &next, &room)
			}
			if err != nil {
				return err
			}
			p := s.progress
			p.Done, p.Begun = c.previous, c.end.Number
			if len(next.buckets) == 0 {
				p.Done = c.end
			}
			return p.put(tx)
		})
	})
	if err == nil {
		c.position = next
	}
	return err
}

// budget limits a step by its number of keys, by the bytes of those keys and their values, and
// by the bytes of the pages that it rewrites. The last can be far larger: deleting one small
// body rewrites all that share its leaf.
type budget struct{ keys, bytes, pages int }

func (b budget) left() bool { return b.keys > 0 && b.bytes > 0 && b.pages > 0 }

// throttle is how many times a step's budget is halved because the disk lacks room.
type throttle int

const maxThrottle throttle = 12 // which leaves a budget of one key

// step runs work in a transaction. While there is no room for that, it retries with a smaller
// budget, and at last deletes the ballast. The budget grows again with each success.
func (p *throttle) step(db *DB, work func(*bbolt.Tx, budget) error) error {
	attempt := func() error {
		room := budget{stepKeys >> *p, min(stepBytes, db.journalLimit/2) >> *p, db.stepPages >> *p}
		return db.update(func(tx *bbolt.Tx) error { return work(tx, room) })
	}
	for ; *p < maxThrottle; *p = min(*p+3, maxThrottle) {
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

// write applies the changes of the bucket at.buckets[0] until the budget runs out, updates the
// bucket's tally to match, and advances at.
func (c *bucketChanges) write(tx *bbolt.Tx, s *snapshot, at *checkpointPosition, room *budget) (err error) {
	name := at.buckets[0]
	v, rows := newVerifier(s, s.buckets[name]), codecOf(name)
	if c.dropped && at.from == "" {
		if err := v.verifyAll(); err != nil {
			return err
		}
		if err := deleteBucket(tx, name); err != nil {
			return err
		}
		v.bucket = nil
	}
	var t tally
	if v.bucket != nil {
		t = v.bucket.tally
		t.gaps = slices.DeleteFunc(slices.Clone(t.gaps), func(g gap) bool { return g.found < c.acceptedBefore })
	}
	bucket, finished := tx.Bucket([]byte(name)), true
	change := func(key, value []byte) error {
		old, existed, err := v.verifyPath(key, value == nil)
		if err != nil {
			return err
		}
		if existed {
			t.remove(old)
		}
		if value == nil {
			if len(t.gaps) > 0 { // a deleted key is certainly absent, so it leaves any gap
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
		if c.sequential {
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
		room.keys--
		room.bytes -= len(key) + len(value)
		room.pages -= v.dirtyBytes
		v.dirtyBytes = 0
		return err == nil
	})
	if err != nil {
		return err
	}
	if finished {
		at.buckets, at.from = at.buckets[1:], ""
	}
	if t.rows == 0 && bucket == nil && v.bucket == nil && !c.dropped {
		return nil
	}
	return putTally(tx, name, t)
}
