package api

import (
	"bytes"
	"encoding/json"
	"strconv"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/formats/units"
	"github.com/michord/michord/internal/sphere"
	"github.com/michord/michord/rangeindex"
)

// The routes of indexes. A star stands for an index's name.
const (
	IndexesPath     = "/v1/indexes"
	IndexPath       = "/v1/indexes/*"
	IndexStatPath   = "/v1/indexes/*/stat"
	IndexAddPath    = "/v1/indexes/*/add"
	IndexRemovePath = "/v1/indexes/*/remove"
	IndexQueryPath  = "/v1/indexes/*/query"
	IndexLeavesPath = "/v1/indexes/*/leaves"
	IndexRepairPath = "/v1/indexes/*/repair"
)

// The answers that have one field.
type (
	// Indexes names a ring's indexes, in order.
	Indexes struct {
		Indexes []string `json:"indexes"`
	}
	// Added counts the items that were added or replaced.
	Added struct {
		Added int `json:"added"`
	}
	// Removed counts the items that were found, and removed.
	Removed struct {
		Removed int `json:"removed"`
	}
	// Counted is the whole answer to a query that only counts.
	Counted struct {
		Count int64 `json:"count"`
	}
	// Reported is the last line of a query's answer, where it is asked for.
	Reported struct {
		Report *Report `json:"report"`
	}
)

// Report is what a query cost, with the accuracy of results that follows from it.
type Report struct {
	rangeindex.Report
	Accuracy float64 `json:"aor"`
}

// NewReport returns r with its accuracy of results.
func NewReport(r rangeindex.Report) *Report { return &Report{r, r.AoR()} }

// Index is an index's name and its [rangeindex.Spec]. A setting that does not
// apply is left out.
type Index struct {
	Name      string             `json:"name"`
	Key       rangeindex.KeyType `json:"key"`
	Kind      rangeindex.Kind    `json:"kind"`
	Bits      int                `json:"bits,omitempty"`
	Block     int                `json:"block,omitempty"`
	Curve     rangeindex.Curve   `json:"curve,omitempty"`
	Staggered bool               `json:"staggered,omitempty"`
	Fanout    int                `json:"fanout,omitempty"`
	Level     int                `json:"level,omitempty"`
	TTL       string             `json:"ttl,omitempty"`
	Prefer    michord.Preference `json:"prefer,omitempty"`
	Where     string             `json:"where,omitempty"`
	Copies    int                `json:"copies,omitempty"`
	Warp      []rangeindex.Key   `json:"warp,omitempty"`
}

// IndexStats is an index's description and its size.
type IndexStats struct {
	Index
	rangeindex.Stats
}

// Describe returns the description of x.
func Describe(x *rangeindex.Index) Index {
	s := x.Spec()
	d := Index{
		Name: x.Name(), Key: s.Key, Kind: s.Kind, Bits: s.Bits, Block: s.Block, Curve: s.Curve, Staggered: s.Staggered,
		Fanout: s.Fanout, Level: s.Level, Prefer: s.Prefer, Where: s.Where, Copies: s.Copies, Warp: s.Warp,
	}
	if s.TTL != 0 {
		d.TTL = s.TTL.String()
	}
	return d
}

// Spec returns what d describes.
func (d Index) Spec() (s rangeindex.Spec, err error) {
	s = rangeindex.Spec{
		Key: d.Key, Kind: d.Kind, Bits: d.Bits, Block: d.Block, Curve: d.Curve, Staggered: d.Staggered,
		Fanout: d.Fanout, Level: d.Level, Prefer: d.Prefer, Where: d.Where, Copies: d.Copies, Warp: d.Warp,
	}
	if d.TTL != "" {
		if s.TTL, err = units.ParseDuration(d.TTL); err != nil {
			return s, michord.ErrInvalid.Errorf("ttl: %w", err)
		}
	}
	return s, nil
}

// Match is an item in a query's answer. In JSON it is the item, with "distance"
// if the query was for those near a key.
type Match struct {
	Item rangeindex.Item
	Near rangeindex.Key
}

// Distance returns the item's distance from Near: in metres, to the centimetre, or as a
// difference of Int keys. It is empty if Near is the zero Key.
func (m Match) Distance() json.Number {
	switch key := m.Item.Key; m.Near.Type() {
	case rangeindex.Geo:
		return json.Number(strconv.FormatFloat(sphere.Metres(m.Near.Location(), key.Location()), 'f', 2, 64))
	case rangeindex.Int:
		// The difference may be more than an int64 holds.
		gap := uint64(max(key.Int(), m.Near.Int())) - uint64(min(key.Int(), m.Near.Int()))
		return json.Number(strconv.FormatUint(gap, 10))
	}
	return ""
}

// MarshalJSON implements [json.Marshaler].
func (m Match) MarshalJSON() ([]byte, error) {
	text, err := m.Item.MarshalJSON()
	if distance := m.Distance(); err == nil && distance != "" {
		text = append(text[:bytes.LastIndexByte(text, '}')], `,"distance":`+distance+"}"...)
	}
	return text, err
}
