package pointers

import (
	"errors"
	"slices"
)

// Snapshots and hand-overs copy an arc's rows while it goes on writing, as a virtual
// machine is migrated: page by page, with each row that changes meanwhile sent again,
// and the last few together with the state that they belong to. So a copy holds no
// transaction open, needs no room on the sender, and arrives up to date.

const (
	pageRows = 1024
	// maxTouched ends a copy that cannot keep up with the arc's writes.
	maxTouched = 1 << 17
)

var errCopySpoiled = errors.New("the arc changed too much meanwhile")

// parcel is part of a copy. It has an Arc if it brings the copy up to date.
type parcel struct {
	Cells []cell   `cbor:"1,keyasint,omitempty"`
	Arc   *arc     `cbor:"2,keyasint,omitempty"`
	At    position `cbor:"3,keyasint,omitzero"`
}

// seed is a copy on its way out. It belongs to the loop.
type seed struct {
	shelves []shelf // as when it began
	next    row
	scanned bool
	// touched has the rows that have changed since they were sent.
	touched map[row]bool
	spoiled bool
}

// spoil makes a copy fail at its next parcel. It takes nil too.
func (s *seed) spoil() {
	if s != nil {
		s.spoiled = true
	}
}

func (s *seed) note(changed row) {
	if s != nil && s.touched != nil && (s.scanned || changed < s.next) && len(s.touched) <= maxTouched {
		s.touched[changed] = true
	}
}

func (r *replica) noteTouched(changed row) {
	r.handoverCopy.note(changed)
	for _, s := range r.seeds {
		s.note(changed)
	}
}

// spoilCopies is for a member whose state is replaced, and may go back.
func (r *replica) spoilCopies() {
	r.handoverCopy.spoil()
	for _, s := range r.seeds {
		s.spoil()
	}
}

// checkCopy fails if what a copy has sent no longer leads to the member's state.
func (r *replica) checkCopy(s *seed) error {
	if s.touched == nil {
		s.shelves, s.touched = r.shelves.list, map[row]bool{}
	}
	if s.spoiled || r.damage != sound || !slices.Equal(s.shelves, r.shelves.list) || len(s.touched) > maxTouched {
		return errCopySpoiled
	}
	return nil
}

// nextParcel yields only rows that it has verified.
func (r *replica) nextParcel(s *seed) (p parcel, err error) {
	if err := r.checkCopy(s); err != nil {
		return p, err
	}
	if p.Cells, err = r.nextCells(s); err == nil {
		err = checkCells(p.Cells)
	}
	if err != nil {
		r.reportDamage(err)
		return parcel{}, err
	}
	if s.scanned && len(s.touched) == 0 {
		p.Arc, p.At = new(r.arc), r.applied
	}
	return p, nil
}

func (r *replica) nextCells(s *seed) (cells []cell, err error) {
	size := 0
	for changed := range s.touched {
		if size > 4*maxPageBytes {
			break
		}
		delete(s.touched, changed)
		if _, held := r.shelves.bucketOf(changed.place()); !held {
			continue // of a hand-over that began and was abandoned since the last parcel
		}
		value, err := r.shelves.get(changed)
		if err != nil {
			return nil, err
		}
		cells = append(cells, cell{Row: changed, Value: value})
		size += len(changed) + len(value) + 16
	}
	if s.scanned {
		return cells, nil
	}
	pg, err := r.shelves.scan(wholeRing, s.next, row("").beyond(), pageRows)
	if err != nil {
		return nil, err
	}
	s.next, s.scanned = pg.next, !pg.more
	return append(cells, pg.cells...), nil
}
