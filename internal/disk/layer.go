package disk

import "github.com/tidwall/btree"

// layer is the changes that one journal has, in memory.
type layer struct {
	buckets map[string]*changes
	// bytes is about the memory that it takes, and no less than its journal's length.
	bytes int
	// end is that of its last record.
	end mark
}

// changes are those of one bucket.
type changes struct {
	// dropped hides all that older layers and the database have.
	dropped bool
	rising  bool
	// keys has nil for a key that is deleted.
	keys btree.Map[string, []byte]
}

// opOverhead is about what the tree takes for a key.
const opOverhead = 64

func newLayer(after mark) *layer { return &layer{buckets: map[string]*changes{}, end: after} }

// apply keeps the record's ops, which must not change afterwards.
func (l *layer) apply(ops []byte, end mark) error {
	l.bytes, l.end = l.bytes+recordHeader+len(ops), end
	return decodeOps(ops, func(kind opKind, bucket, key, value []byte) {
		c := l.buckets[string(bucket)]
		if c == nil || kind == opDrop {
			c = &changes{dropped: kind == opDrop}
			l.buckets[string(bucket)] = c
		}
		l.bytes += opOverhead
		switch kind {
		case opPut, opAppend:
			c.keys.Set(string(key), value)
			c.rising = c.rising || kind == opAppend
		case opDelete:
			c.keys.Set(string(key), nil)
		case opDrop:
		}
	})
}

func (l *layer) empty() bool { return l.bytes == 0 }
