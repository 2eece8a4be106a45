package disk

import (
	"encoding/binary"

	"github.com/tidwall/btree"
)

// memtable has the changes of one journal in memory, with only the latest for each key.
type memtable struct {
	buckets map[string]*bucketChanges
	// memoryBytes estimates the memory that it takes, and journalBytes is the length of its
	// records.
	memoryBytes, journalBytes int
	// end is its last commit, or the one before it if it is empty.
	end commitID
}

// bucketChanges is a memtable's changes to one bucket.
type bucketChanges struct {
	// dropped means that the bucket was dropped before the changes in keys. That hides all that
	// the older memtable and the file have of it.
	dropped bool
	// sequential means that some key was written with Append.
	sequential bool
	// Gaps that were found before the transaction acceptedBefore are closed.
	acceptedBefore uint64
	// keys has a nil value for a key that is deleted.
	keys btree.Map[string, []byte]
}

// keyOverhead estimates the memory that the B-tree takes for each key.
const keyOverhead = 64

func newMemtable(after commitID) *memtable {
	return &memtable{buckets: map[string]*bucketChanges{}, end: after}
}

// apply records an op. It does not copy the op's value.
func (m *memtable) apply(o op) {
	c := m.buckets[o.bucket]
	if c == nil || o.kind == opDrop {
		c = &bucketChanges{dropped: o.kind == opDrop}
		m.buckets[o.bucket] = c
	}
	switch o.kind {
	case opDrop, opProof:
		return
	case opAccept:
		c.acceptedBefore = max(c.acceptedBefore, binary.BigEndian.Uint64(o.value))
		return
	case opDelete:
		o.value = nil
	case opPut, opAppend:
		c.sequential = c.sequential || o.kind == opAppend
		if o.value == nil { // nil would mean a deletion
			o.value = []byte{}
		}
	}
	old, replaced := c.keys.Set(string(o.key), o.value)
	m.memoryBytes += cap(o.value) - cap(old)
	if !replaced {
		m.memoryBytes += keyOverhead + len(o.key)
	}
}

func (m *memtable) empty() bool { return m.journalBytes == 0 }
