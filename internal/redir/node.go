package redir

import (
	"slices"

	"github.com/michord/michord/internal/bodyio/whole"
	"github.com/michord/michord/internal/formats/codec"
)

const (
	// Each level divides by one more hex digit of an ID.
	digitBits = 4
	levels    = 64 / digitBits

	format       = 1
	maxNodeBytes = 1 << 20
)

// node is one object of the tree.
type node struct {
	Format  int            `cbor:"1,keyasint"`
	Servers []registration `cbor:"2,keyasint"` // in order of ID
}

type registration struct {
	ID      ID    `cbor:"1,keyasint"`
	Expires int64 `cbor:"2,keyasint"` // in ms since 1970
}

func (n node) encode() []byte {
	n.Format = format
	return codec.Encode(n)
}

func decodeNode(key string, body []byte) (node, error) { return whole.Decode[node](key, body, format) }

func (n *node) remove(server ID) bool {
	before := len(n.Servers)
	n.Servers = slices.DeleteFunc(n.Servers, func(r registration) bool { return r.ID == server })
	return len(n.Servers) < before
}

// neighbours reports whether the interval that contains id has a server below id, and one
// above. On the last level an interval is one ID wide, so it has neither.
func (n node) neighbours(level int, id ID) (below, above bool) {
	shift := 64 - digitBits*(level+1)
	for _, r := range n.Servers {
		if r.ID>>shift == id>>shift {
			below, above = below || r.ID < id, above || r.ID > id
		}
	}
	return below, above
}

// successor is the first server at or after id.
func (n node) successor(id ID) (ID, bool) {
	for _, r := range n.Servers {
		if r.ID >= id {
			return r.ID, true
		}
	}
	return 0, false
}
