package disk

import (
	"errors"
	"maps"
	"strings"

	"go.etcd.io/bbolt"
)

// Repair removes damaged rows from the file, and records the gaps that they leave. It runs before
// bbolt may write again, because bbolt would be misled by a damaged key, and would copy damaged
// rows into new pages.
//
// A row is never removed without its gap being recorded, since that would make a lost key look
// absent. The leaves and the tallies, which have the gaps, change in one transaction of the
// rewriter. So a crash leaves one of three states:
//
//   - Before that transaction, the damage is as it was, and the check in Open finds it again.
//   - After it, the rows are gone and the gaps are durable. Placeholders may remain (see purger).
//     They fail their checksums, so the next check finds them, and the next repair removes them.
//   - After a second transaction, which deletes the placeholders, the repair is complete.

// repair checks the whole file, and repairs what it finds. The caller holds the writer lock.
func (db *DB) repair() error {
	s, err := db.reload()
	if err != nil {
		return err
	}
	found, err := s.check()
	if err != nil {
		db.discard(s)
		return db.fail(err)
	}
	return db.applyRepairs(s, found)
}

// applyRepairs repairs what a check of s found. Even if it fails, readers know of the gaps.
func (db *DB) applyRepairs(s *snapshot, found checkResult) error {
	if len(found.repairs) == 0 && !s.needsRepair {
		db.publish(s, true)
		return nil
	}
	// First tell readers of the gaps, in memory only, since the disk may be too full to record them.
	known := *s
	known.needsRepair, known.buckets = true, maps.Clone(s.buckets)
	for name, t := range found.repairs {
		b := *s.buckets[name]
		b.tally = t
		known.buckets[name] = &b
	}
	db.publish(&known, true)
	db.announceDamage()

	purgers := map[string]*purger{}
	for name := range found.repairs {
		purgers[name] = &purger{codec: codecOf(name)}
	}
	err := db.rewrite(func(w *rewriter) error {
		return w.run(func(name string) *treeJob {
			switch {
			case name == journalBucket:
				return &treeJob{edit: replaceTallies(found.repairs), checked: true}
			case purgers[name] != nil:
				return &treeJob{edit: purgers[name].edit, checked: true}
			}
			return nil
		})
	})
	if err == nil {
		err = db.removePlaceholders(purgers)
	}
	if err != nil {
		db.damage.suspect("")
		return err
	}
	db.publish(db.snapshot.Load(), true)
	db.log.Info("the database's file has been repaired, and can be written again", "path", db.path)
	return nil
}

// purger removes the damaged rows from a bucket's leaves.
type purger struct {
	codec rowCodec
	// last is the greatest key so far.
	last []byte
	// bbolt allows no empty leaf. A leaf that would be empty gets a placeholder: a row that has no
	// checksum, but whose key is in order, so that bbolt can find and delete it.
	placeholders [][]byte
}

func (p *purger) edit(entries []entry) (kept []entry, changed bool, err error) {
	for _, e := range entries {
		if _, undamaged := p.codec.verify(e.key, e.value); undamaged {
			kept, p.last = append(kept, e), e.key
		}
	}
	changed = len(kept) < len(entries)
	if len(kept) == 0 && changed {
		p.last = After(p.last) // no later than the first key that the leaf had
		kept, p.placeholders = []entry{{key: p.last}}, append(p.placeholders, p.last)
	}
	return kept, changed, nil
}

func (db *DB) removePlaceholders(purgers map[string]*purger) error {
	maps.DeleteFunc(purgers, func(_ string, p *purger) bool { return p.placeholders == nil })
	if len(purgers) == 0 {
		return nil
	}
	return db.update(func(tx *bbolt.Tx) (err error) {
		for name, p := range purgers {
			for _, key := range p.placeholders {
				err = errors.Join(err, tx.Bucket([]byte(name)).Delete(key))
			}
		}
		return err
	})
}

// replaceTallies returns an editor for journalBucket that replaces these buckets' tallies.
func replaceTallies(with map[string]tally) editor {
	return func(entries []entry) (_ []entry, changed bool, _ error) {
		for i, e := range entries {
			name, isTally := strings.CutPrefix(string(e.key), tallyPrefix)
			if t, replaced := with[name]; isTally && replaced {
				entries[i].value, _ = codecOf(journalBucket).encode(e.key, t.encode())
				changed = true
			}
		}
		return entries, changed, nil
	}
}
