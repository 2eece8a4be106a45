package rangeindex

import (
	"cmp"
	"math"
	"slices"
	"time"
	"unicode/utf8"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/sphere"
)

// Kind is an index's data structure.
type Kind string

// The kinds of index.
const (
	// PHT is a prefix hash tree: a trie whose leaves split and merge. It stores
	// each item once, and is the default.
	PHT Kind = "pht"
	// DAST is a fixed tree of segments, with each item in one on every level.
	DAST Kind = "dast"
	// DST is a fixed binary tree of segments, of which the crowded ones give up
	// their copies of the items.
	DST Kind = "dst"
	// RDHT is a linked list with long pointers, and an object for each item. It
	// has no delete.
	RDHT Kind = "rdht"
)

// Curve is the space-filling curve along which a geo index orders locations.
type Curve string

// The curves. Which one is used makes little difference to a query's cost.
const (
	CurveZ       Curve = "z"
	CurveHilbert Curve = "hilbert"
	CurveGray    Curve = "gray"
)

// The values of a Spec's fields where they are left zero.
const (
	DefaultBlock  = 256
	DefaultFanout = 4
	DefaultLevel  = 5
)

const (
	defaultGeoBits = 32
	maxFanout      = 256
	maxTopSegments = 4096
	minTTL         = time.Second
)

// Spec holds an index's settings, which are fixed when it is created. Only Key is required. A
// setting that would have no effect on the index's kind or keys is refused.
type Spec struct {
	// Key is the type of the index's keys.
	Key KeyType
	// Kind is PHT by default.
	Kind Kind
	// Bits, if under 64, limits Int keys to 0 through 2^Bits-1, which makes the tree shallower.
	// With other keys, only a DAST or a DST accepts it, as the number of leading bits by which it
	// divides keys into segments. The default is 64, or 32 for Geo keys.
	Bits int
	// Block is B, the most items in one object. More means fewer gets for a large
	// query, and more bytes for each write. An object also splits at 1 MiB.
	Block int
	// Curve is for Geo keys, and is CurveZ by default.
	Curve Curve
	// Warp is a sample of the keys to come. It evens out a skewed distribution,
	// and so the depth of the tree. The index keeps its quantiles.
	Warp []Key

	// Staggered makes a PHT split or merge one level for each item written, which
	// bounds the cost of a write, and lets a leaf exceed Block for a while.
	Staggered bool
	// Fanout is a DAST's M, the most children of a segment. More means fewer
	// copies of each item, and more gets for a query.
	Fanout int
	// Level is a DAST's N, the highest level that holds items, where the root's
	// is 1. The default is lowered to suit a large Fanout.
	Level int

	// TTL, if positive, makes items soft state: each expires that long after it
	// was last added. See [Index.Refresh].
	TTL time.Duration
	// Prefer, Where and Copies place the index's objects, as in a put.
	Prefer michord.Preference
	Where  string
	Copies int
}

func (s Spec) clone() Spec {
	s.Warp = slices.Clone(s.Warp)
	return s
}

func (s Spec) segmented() bool { return s.Kind == DAST || s.Kind == DST }

func (s Spec) placement() michord.PutOptions {
	return michord.PutOptions{Prefer: s.Prefer, Where: s.Where, Copies: s.Copies}
}

// withDefaults validates s, and returns it with its defaults filled in.
func (s Spec) withDefaults() (Spec, error) {
	s.Kind = cmp.Or(s.Kind, PHT)
	if err := cmp.Or(s.checkValues(), s.checkApplicable()); err != nil {
		return s, err
	}
	switch {
	case s.Key == Geo && s.segmented():
		s.Bits = cmp.Or(s.Bits, defaultGeoBits)
	case s.Key == Int || s.segmented():
		s.Bits = cmp.Or(s.Bits, 64)
	}
	if s.Key == Geo {
		s.Curve = cmp.Or(s.Curve, CurveZ)
	}
	if s.Kind != RDHT {
		s.Block = cmp.Or(s.Block, DefaultBlock)
	}
	if s.Kind == DAST {
		s.Fanout = cmp.Or(s.Fanout, DefaultFanout)
		deepest := 1 + int(math.Log(maxTopSegments+0.5)/math.Log(float64(s.Fanout)))
		if s.Level = cmp.Or(s.Level, min(DefaultLevel, deepest)); s.Level > deepest {
			return s, michord.ErrInvalid.Errorf("level %d of a tree with fanout %d has over %d segments: use level %d at most", s.Level, s.Fanout, maxTopSegments, deepest)
		}
	}
	for _, k := range s.Warp {
		if err := s.checkKey(k); err != nil {
			return s, michord.ErrInvalid.Errorf("in the sample to warp by, %w", err)
		}
	}
	s.Warp = quantiles(s.Warp)
	return s, nil
}

func (s Spec) checkValues() error {
	switch {
	case !slices.Contains([]KeyType{Int, String, Geo}, s.Key):
		return errKeyType(s.Key)
	case !slices.Contains([]Kind{PHT, DAST, DST, RDHT}, s.Kind):
		return michord.ErrInvalid.Errorf("%.20q is not a kind of index: use pht, dast, dst or rdht", s.Kind)
	case !slices.Contains([]Curve{"", CurveZ, CurveHilbert, CurveGray}, s.Curve):
		return michord.ErrInvalid.Errorf("%.20q is not a curve: use z, hilbert or gray", s.Curve)
	case s.Bits < 0 || s.Bits > 64:
		return michord.ErrInvalid.Errorf("%d bits is not between 1 and 64", s.Bits)
	case s.Block < 0 || s.Block > MaxBlock:
		return michord.ErrInvalid.Errorf("a block of %d items is not between 1 and %d", s.Block, MaxBlock)
	case s.Fanout < 0 || s.Fanout == 1 || s.Fanout > maxFanout:
		return michord.ErrInvalid.Errorf("a fanout of %d is not between 2 and %d", s.Fanout, maxFanout)
	case s.Level < 0:
		return michord.ErrInvalid.Errorf("there is no level %d: the root's is 1", s.Level)
	case s.TTL != 0 && (s.TTL < minTTL || s.TTL > michord.MaxTTL):
		return michord.ErrInvalid.Errorf("a time to live of %v is not between a second and 100 years", s.TTL)
	}
	return nil
}

// checkApplicable refuses the settings that would have no effect.
func (s Spec) checkApplicable() error {
	switch {
	case s.Curve != "" && s.Key != Geo:
		return michord.ErrInvalid.Errorf("only geo keys have a curve: leave it out")
	case s.Bits != 0 && s.Key != Int && !s.segmented():
		return michord.ErrInvalid.Errorf("an index of kind %s keeps %s keys whole: leave out the bits", s.Kind, s.Key)
	case s.Staggered && s.Kind != PHT:
		return michord.ErrInvalid.Errorf("only a PHT staggers its splits")
	case (s.Fanout != 0 || s.Level != 0) && s.Kind != DAST:
		return michord.ErrInvalid.Errorf("only a DAST has a fanout and a level")
	case s.Kind == RDHT && s.TTL != 0:
		return michord.ErrInvalid.Errorf("an RDHT has no delete, so its items cannot expire: use a PHT")
	case s.Kind == RDHT && s.Block != 0:
		return michord.ErrInvalid.Errorf("an RDHT keeps each item in its own object: leave out the block size")
	}
	return nil
}

// domain is the least and the greatest Int key.
func (s Spec) domain() (least, greatest int64) {
	if s.Bits == 64 {
		return math.MinInt64, math.MaxInt64
	}
	return 0, int64(uint64(1)<<s.Bits - 1)
}

// checkKey refuses a key that the index cannot hold.
func (s Spec) checkKey(k Key) error {
	if err := s.checkBound(k); err != nil {
		return err
	}
	if least, greatest := s.domain(); k.typ == Int && (k.number < least || k.number > greatest) {
		return michord.ErrInvalid.Errorf("the key %d is outside the index's %d bits, which hold 0 to %d", k.number, s.Bits, greatest)
	}
	return nil
}

// checkBound refuses a key that is not valid as a bound of a query. Unlike an item's key, a
// bound may lie outside the domain.
func (s Spec) checkBound(k Key) error {
	switch {
	case k.typ == "":
		return michord.ErrInvalid.Errorf("the key is missing")
	case k.typ != s.Key:
		return michord.ErrInvalid.Errorf("the key %.60q is of type %s, and the index's keys are %s", k, k.typ, s.Key)
	case len(k.text) > MaxStringBytes:
		return michord.ErrInvalid.Errorf("the key is %d bytes long: the limit is %d", len(k.text), MaxStringBytes)
	case !utf8.ValidString(k.text):
		return michord.ErrInvalid.Errorf("the key %q is not valid UTF-8", k.text)
	case !sphere.Valid(k.location):
		return michord.ErrInvalid.Errorf("%.60s is not a place: latitude is -90 to 90, and longitude -180 to 180", k)
	}
	return nil
}
