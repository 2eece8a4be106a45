package metrics

import (
	"time"

	"github.com/dustin/go-humanize"

	"github.com/michord/michord"
)

// Policy is what a node is willing to hold. In each field, zero means no limit. A policy
// covers bodies only, since every node must keep the pointers of its arcs.
type Policy struct {
	// Capacity bounds the bytes of all the bodies together.
	Capacity int64 `cbor:"1,keyasint,omitempty"`
	// MaxObjects bounds the number of bodies.
	MaxObjects int64 `cbor:"2,keyasint,omitempty"`
	// MaxObjectSize bounds the bytes of one body.
	MaxObjectSize int64 `cbor:"3,keyasint,omitempty"`
	// MaxTTL bounds a body's time to live. It also rules out bodies that never expire.
	MaxTTL time.Duration `cbor:"4,keyasint,omitempty"`
}

// Admit returns nil if a node with this policy and usage would take one more body of size
// bytes, to be kept for ttl. A ttl of zero means that the body never expires. Admit does not
// look at Capacity, because u.Free already allows for it.
//
// A refusal is michord.ErrTooLarge or michord.ErrNoRoom, or michord.ErrUnavailable if the
// node's disk has stalled. Its message is written to follow the node's name, as in "oslo has a
// full disk". A negative size or ttl is michord.ErrInvalid.
func (p Policy) Admit(u Usage, size int64, ttl time.Duration) error {
	switch {
	case size < 0:
		return michord.ErrInvalid.Errorf("the size %d is negative", size)
	case ttl < 0:
		return michord.ErrInvalid.Errorf("the time to live %v is negative: give zero for an object that never expires", ttl)
	case p.MaxObjectSize > 0 && size > p.MaxObjectSize:
		return michord.ErrTooLarge.Errorf("takes no object over %s", humanize.IBytes(uint64(p.MaxObjectSize)))
	case p.MaxTTL > 0 && (ttl == 0 || ttl > p.MaxTTL):
		return michord.ErrNoRoom.Errorf("takes only objects with a time to live of at most %v", p.MaxTTL)
	case p.MaxObjects > 0 && u.Objects >= p.MaxObjects:
		return michord.ErrNoRoom.Errorf("holds its limit of %d objects", p.MaxObjects)
	case u.Stalled:
		return michord.ErrUnavailable.Errorf("has a disk that has stopped answering")
	case u.Full: // Even an empty body needs room for its header.
		return michord.ErrNoRoom.Errorf("has a full disk")
	case size > u.Free:
		return michord.ErrNoRoom.Errorf("has only %s free", humanize.IBytes(uint64(max(u.Free, 0))))
	}
	return nil
}
