package placelab

import (
	"cmp"

	"github.com/michord/michord"
)

// Method is a way to work out a position from a scan. The empty one means Robust.
type Method string

// The methods.
const (
	// Robust trusts a beacon more the smaller its coverage and the stronger its
	// signal, and less the more it disagrees with the others.
	Robust Method = "robust"
	// Centroid is the plain mean of the beacons' positions.
	Centroid Method = "centroid"
	// Intersection is the Place Lab paper's: the middle of the area that most beacons cover.
	Intersection Method = "intersection"
)

func (m Method) check() error {
	if m != Robust && m != Centroid && m != Intersection {
		return michord.ErrInvalid.Errorf("%.40q is not a positioning method: choose robust, centroid or intersection", m)
	}
	return nil
}

// MarshalText returns the method's name. The empty Method has the name of Robust.
func (m Method) MarshalText() ([]byte, error) { return []byte(cmp.Or(m, Robust)), nil }

// UnmarshalText reads a method's name. Any other text is [michord.ErrInvalid].
func (m *Method) UnmarshalText(name []byte) error {
	if err := Method(name).check(); err != nil {
		return err
	}
	*m = Method(name)
	return nil
}
