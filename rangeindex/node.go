package rangeindex

import (
	"errors"
	"fmt"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/formats/codec"
)

// state is a node's role in its trie. The numbers are stored.
type state uint8

const (
	// absent is a node with no object.
	absent state = iota
	// leaf is an open leaf, the only state that accepts writes.
	leaf
	// interior is a node with two children, and no items.
	interior
	// splitting marks a closed leaf. It keeps its items, and has the plan of its descendants.
	splitting
	// merging marks an interior node whose two leaves are being merged into it.
	merging
	// frozen is a leaf that is closed for a merge.
	frozen
	// tombstone is what a merge leaves in place of a leaf. If the object were deleted instead, a
	// writer that had stalled since the split could create the leaf again.
	tombstone
	// stripped is a segment of a DST that has overflowed, and leaves its items to its children.
	stripped
)

// node is one object of an index, as it was read or is to be written.
type node struct {
	label label
	// generation is the object's generation when it was read, which a put requires. It is zero for
	// an absent node.
	generation michord.Generation
	state      state
	// era rises with each split and merge. A node in use has at least the era of each of its
	// ancestors, and one that was merged away has less than some ancestor. An RDHT uses the era to
	// fence writers: see writeDrafts.
	era     uint64
	entries []entry
	// shape is the plan of a splitting node, or the summary of an interior one.
	shape *shape
	// merge is the token of the merge that froze the node: the generation of the parent's marker.
	merge michord.Generation
	// planned is how many levels above this interior node lies the marker whose split created it,
	// or zero.
	planned int
	// threads are the paper's links between leaves, stored as the depths of the neighbours on the
	// left and the right, or zero. They are hints, and are corrected whenever the leaf is written.
	threads [2]int
	// links are the nodes to which an RDHT node points, sorted.
	links []label
}

func (n node) inTransition() bool {
	return n.state == splitting || n.state == merging || n.state == frozen
}

func (n node) unused() bool { return n.state == absent || n.state == tombstone }

// record is the stored form of a node.
type record struct {
	State   state              `cbor:"1,keyasint"`
	Era     uint64             `cbor:"2,keyasint,omitempty"`
	Items   []storedItem       `cbor:"3,keyasint,omitempty"`
	Shape   []byte             `cbor:"4,keyasint,omitempty"`
	Merge   michord.Generation `cbor:"5,keyasint,omitempty"`
	Left    uint16             `cbor:"6,keyasint,omitempty"`
	Right   uint16             `cbor:"7,keyasint,omitempty"`
	Links   []string           `cbor:"8,keyasint,omitempty"`
	Planned uint16             `cbor:"9,keyasint,omitempty"`
}

type storedItem struct {
	_       struct{} `cbor:",toarray"`
	Key     []byte
	ID      string
	Value   []byte
	Expires int64
}

func (e *entry) stored() storedItem {
	return storedItem{Key: e.Key.pack(), ID: e.ID, Value: e.Value, Expires: e.expires}
}

// restore validates a stored item, and returns its entry.
func (x *Index) restore(s storedItem) (entry, error) {
	key, err := unpackKey(x.spec.Key, s.Key)
	if err == nil {
		err = x.spec.checkKey(key)
	}
	if err != nil {
		return entry{}, err
	}
	e := x.entry(Item{ID: s.ID, Key: key, Value: s.Value})
	e.expires = s.Expires
	return e, nil
}

func (n node) encode() []byte {
	r := record{
		State: n.state, Era: n.era, Merge: n.merge, Left: uint16(n.threads[0]), Right: uint16(n.threads[1]),
		Items: make([]storedItem, len(n.entries)), Planned: uint16(n.planned),
	}
	if n.shape != nil {
		r.Shape = n.shape.encode(nil)
	}
	for i := range n.entries {
		r.Items[i] = n.entries[i].stored()
	}
	for _, l := range n.links {
		r.Links = append(r.Links, l.name())
	}
	return codec.Encode(r)
}

func (x *Index) decode(body []byte) (node, error) {
	r, err := codec.Decode[record](body)
	if err != nil {
		return node{}, err
	}
	if r.State == absent || r.State > stripped {
		return node{}, fmt.Errorf("there is no state %d", r.State)
	}
	n := node{state: r.State, era: r.Era, merge: r.Merge, planned: int(r.Planned), entries: make([]entry, len(r.Items))}
	if int(max(r.Left, r.Right)) <= x.space.depth() {
		n.threads = [2]int{int(r.Left), int(r.Right)}
	}
	if len(r.Shape) > 0 || r.State == splitting {
		if n.shape = decodeShape(r.Shape); n.shape == nil {
			return node{}, errors.New("its shape is malformed")
		}
	}
	for i, s := range r.Items {
		if n.entries[i], err = x.restore(s); err != nil {
			return node{}, err
		}
	}
	for _, name := range r.Links {
		l, ok := parseLabel(name)
		if !ok {
			return node{}, errors.New("a pointer is malformed")
		}
		n.links = append(n.links, l)
	}
	return n, nil
}
