package disk

import (
	"errors"
	"maps"
	"strings"

	"go.etcd.io/bbolt"
)

// repair checks the whole file, takes the damaged rows out of it, and records the gaps that
// they leave. So bbolt never writes beside a damaged row. The caller is the writer.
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
	return db.mend(s, found)
}

// mend acts on what a check of s found. If it fails, readers still know of the gaps.
func (db *DB) mend(s *snapshot, found findings) error {
	if len(found.repairs) == 0 && !s.irregular {
		db.publish(s, true)
		return nil
	}
	known := *s
	known.irregular, known.buckets = true, maps.Clone(s.buckets)
	for name, t := range found.repairs {
		b := *s.buckets[name]
		b.tally = t
		known.buckets[name] = &b
	}
	db.publish(&known, true)
	db.announce()

	purges := map[string]*purge{}
	for name := range found.repairs {
		purges[name] = &purge{codec: codecOf(name)}
	}
	err := db.rewrite(func(w *rewriter) error {
		return w.run(func(name string) *treeJob {
			switch {
			case name == journalBucket:
				return &treeJob{edit: replaceTallies(found.repairs), repair: true}
			case purges[name] != nil:
				return &treeJob{edit: purges[name].edit, repair: true}
			}
			return nil
		})
	})
	if err == nil {
		err = db.removeFillers(purges)
	}
	if err != nil {
		db.damage.suspect("")
		return err
	}
	db.publish(db.snapshot.Load(), true)
	db.log.Info("the database's file has been repaired, and can be written again", "path", db.path)
	return nil
}

// purge takes the damaged rows out of a bucket's leaves.
type purge struct {
	codec rowCodec
	last  []byte
	// A leaf may not be empty. One that would be gets a filler, which is a damaged row whose
	// key is in order, so that bbolt can delete it.
	fillers [][]byte
}

func (p *purge) edit(entries []entry) (kept []entry, changed bool, err error) {
	for _, e := range entries {
		if _, sound := p.codec.verify(e.key, e.value); sound {
			kept, p.last = append(kept, e), e.key
		}
	}
	changed = len(kept) < len(entries)
	if len(kept) == 0 && changed {
		p.last = After(p.last) // no later than the first key that the leaf had
		kept, p.fillers = []entry{{key: p.last}}, append(p.fillers, p.last)
	}
	return kept, changed, nil
}

func (db *DB) removeFillers(purges map[string]*purge) error {
	if maps.DeleteFunc(purges, func(_ string, p *purge) bool { return p.fillers == nil }); len(purges) == 0 {
		return nil
	}
	return db.update(func(tx *bbolt.Tx) (err error) {
		for name, p := range purges {
			for _, key := range p.fillers {
				err = errors.Join(err, tx.Bucket([]byte(name)).Delete(key))
			}
		}
		return err
	})
}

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
