package metrics

import (
	"time"

	"github.com/dustin/go-humanize"

	"github.com/michord/michord"
)

// Policy is what a node is willing to hold. Zero means no limit. It covers
// bodies only: every node keeps the pointers of its arcs.
type Policy struct {
	Capacity      int64 `cbor:"1,keyasint,omitempty"`
	MaxObjects    int64 `cbor:"2,keyasint,omitempty"`
	MaxObjectSize int64 `cbor:"3,keyasint,omitempty"`
	// MaxTTL also rules out bodies that never expire.
	MaxTTL time.Duration `cbor:"4,keyasint,omitempty"`
}

// Admit says why a node at this usage will not take one more body, which is to
// be kept for ttl, or for good if that is zero. The error is ErrTooLarge or
// ErrNoRoom, or ErrUnavailable if its disk hangs.
func (p Policy) Admit(u Usage, size int64, ttl time.Duration) error {
	switch {
	case p.MaxObjectSize > 0 && size > p.MaxObjectSize:
		return michord.ErrTooLarge.Errorf("takes no object over %s", humanize.IBytes(uint64(p.MaxObjectSize)))
	case p.MaxTTL > 0 && (ttl == 0 || ttl > p.MaxTTL):
		return michord.ErrNoRoom.Errorf("takes only objects with a time to live of at most %v", p.MaxTTL)
	case p.MaxObjects > 0 && u.Objects >= p.MaxObjects:
		return michord.ErrNoRoom.Errorf("holds its limit of %d objects", p.MaxObjects)
	case u.Stalled:
		return michord.ErrUnavailable.Errorf("has a disk that has stopped answering")
	case u.Full: // even an empty body has a header to be written
		return michord.ErrNoRoom.Errorf("has a full disk")
	case size > u.Free:
		return michord.ErrNoRoom.Errorf("has only %s free", humanize.IBytes(uint64(max(u.Free, 0))))
	}
	return nil
}
