package disk

import (
	"encoding/binary"

	"github.com/tidwall/btree"
)

// layer is the changes that one journal has, in memory.
type layer struct {
	buckets map[string]*changes
	// held is about the memory that it takes, and logged the length of its records.
	held, logged int
	// end is that of its last record.
	end mark
}

// changes are those of one bucket.
type changes struct {
	// dropped hides all that older layers and the database have.
	dropped bool
	rising  bool
	// Gaps that were found before this transaction are closed.
	accepted uint64
	// keys has nil for a key that is deleted.
	keys btree.Map[string, []byte]
}

// keyOverhead is about what the tree takes for a key.
const keyOverhead = 64

func newLayer(after mark) *layer { return &layer{buckets: map[string]*changes{}, end: after} }

// apply keeps the op's value.
func (l *layer) apply(o op) {
	c := l.buckets[o.bucket]
	if c == nil || o.kind == opDrop {
		c = &changes{dropped: o.kind == opDrop}
		l.buckets[o.bucket] = c
	}
	switch o.kind {
	case opDrop, opProof:
		return
	case opAccept:
		c.accepted = max(c.accepted, binary.BigEndian.Uint64(o.value))
		return
	case opDelete:
		o.value = nil
	case opPut, opAppend:
		if c.rising = c.rising || o.kind == opAppend; o.value == nil {
			o.value = []byte{}
		}
	}
	old, replaced := c.keys.Set(string(o.key), o.value)
	if l.held += cap(o.value) - cap(old); !replaced {
		l.held += keyOverhead + len(o.key)
	}
}

func (l *layer) empty() bool { return l.logged == 0 }
