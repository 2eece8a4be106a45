package api

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"net/url"
	"strconv"
	"strings"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/formats/units"
	"github.com/michord/michord/rangeindex"
)

// QueryParams lists the parameters that [ParseQuery] reads. The command's flags have the same
// names.
var QueryParams = []string{"key", "from", "to", "prefix", "box", "near", "k", "within", "min", "max", "limit", "reverse", "sequential", "aor"}

// ParseQuery parses a query for an index with the given type of key. In an index of strings,
// an empty key parameter is the empty string. Any other empty parameter counts as absent,
// except that an empty flag is true.
func ParseQuery(values url.Values, typ rangeindex.KeyType) (rangeindex.Query, error) {
	p := params{values: values, typ: typ}
	q := rangeindex.Query{
		From: p.key("from"), To: p.key("to"), Prefix: values.Get("prefix"), Box: param(&p, "box", ParseBox),
		Near: p.key("near"), K: param(&p, "k", parseCount), Within: param(&p, "within", p.distance),
		Min: p.flag("min"), Max: p.flag("max"), Limit: param(&p, "limit", parseCount),
		Reverse: p.flag("reverse"), Sequential: p.flag("sequential"), AoR: param(&p, "aor", parseShare),
	}
	switch key := p.key("key"); {
	case key.Type() == "":
	case q.From.Type() != "" || q.To.Type() != "" || q.Box != nil:
		return q, michord.ErrInvalid.Errorf("a query selects in one way: give a key, a range or a box")
	case typ == rangeindex.Geo:
		at := key.Location()
		q.Box = &rangeindex.Box{South: at.Lat, West: at.Lon, North: at.Lat, East: at.Lon}
	default:
		q.From, q.To = key, key
	}
	return q, p.err
}

// params parses a query's parameters, and keeps the first error.
type params struct {
	values url.Values
	typ    rangeindex.KeyType
	err    error
}

func param[T any](p *params, name string, parse func(string) (T, error)) (value T) {
	if text := p.values.Get(name); text != "" {
		var err error
		if value, err = parse(text); err != nil {
			p.err = cmp.Or(p.err, michord.ErrInvalid.Errorf("%s: %w", name, err))
		}
	}
	return value
}

func (p *params) bare(name string) bool { return p.values.Has(name) && p.values.Get(name) == "" }

func (p *params) flag(name string) bool {
	return p.bare(name) || param(p, name, func(text string) (bool, error) {
		on, err := strconv.ParseBool(text)
		if err != nil {
			return false, fmt.Errorf("%.40q is neither true nor false", text)
		}
		return on, nil
	})
}

func (p *params) key(name string) rangeindex.Key {
	if p.typ == rangeindex.String && p.bare(name) {
		return rangeindex.StringKey("")
	}
	return param(p, name, func(text string) (rangeindex.Key, error) { return rangeindex.ParseKey(p.typ, text) })
}

// distance parses the parameter "within". It turns zero into the smallest positive number,
// since zero in a Query means that no distance was given.
func (p *params) distance(text string) (float64, error) {
	if p.typ == rangeindex.Geo {
		metres, err := units.ParseDistance(text)
		return max(metres, math.SmallestNonzeroFloat64), err
	}
	n, err := strconv.ParseFloat(strings.TrimSpace(text), 64)
	if err != nil || !(n >= 0) {
		return 0, fmt.Errorf("%.40q is not a difference between keys: write a plain number, such as 100", text)
	}
	return max(n, math.SmallestNonzeroFloat64), nil
}

func parseCount(text string) (int, error) {
	n, err := strconv.Atoi(strings.TrimSpace(text))
	if err != nil || n < 1 {
		return 0, fmt.Errorf("%.40q is not a whole number above zero", text)
	}
	return n, nil
}

func parseShare(text string) (float64, error) {
	n, err := strconv.ParseFloat(strings.TrimSpace(text), 64)
	if err != nil || !(n > 0 && n <= 1) {
		return 0, fmt.Errorf("%.40q is not a share above 0 and up to 1, such as 0.8", text)
	}
	return n, nil
}

// ParseBox parses four numbers: south, west, north and east. It leaves it to the index to
// check that they make a box.
func ParseBox(text string) (*rangeindex.Box, error) {
	var edges [4]float64
	var err error
	parts := strings.SplitN(text, ",", len(edges))
	for i, part := range parts {
		var bad error
		edges[i], bad = strconv.ParseFloat(strings.TrimSpace(part), 64)
		err = errors.Join(err, bad)
	}
	if err != nil || len(parts) < len(edges) {
		return nil, michord.ErrInvalid.Errorf("%.80q is not a box: write SOUTH,WEST,NORTH,EAST in degrees, such as 47.5,-122.4,47.7,-122.2", text)
	}
	return &rangeindex.Box{South: edges[0], West: edges[1], North: edges[2], East: edges[3]}, nil
}

// EncodeQuery returns the parameters from which [ParseQuery] makes q.
func EncodeQuery(q rangeindex.Query) url.Values {
	values := url.Values{}
	for name, key := range map[string]rangeindex.Key{"from": q.From, "to": q.To, "near": q.Near} {
		if key.Type() != "" {
			values.Set(name, key.String())
		}
	}
	for name, on := range map[string]bool{"min": q.Min, "max": q.Max, "reverse": q.Reverse, "sequential": q.Sequential} {
		if on {
			values.Set(name, "true")
		}
	}
	for name, n := range map[string]int{"k": q.K, "limit": q.Limit} {
		if n != 0 {
			values.Set(name, strconv.Itoa(n))
		}
	}
	if q.Prefix != "" {
		values.Set("prefix", q.Prefix)
	}
	if b := q.Box; b != nil {
		values.Set("box", fmt.Sprintf("%g,%g,%g,%g", b.South, b.West, b.North, b.East))
	}
	if q.AoR != 0 {
		values.Set("aor", fmt.Sprint(q.AoR))
	}
	switch {
	case q.Within == 0:
	case q.Near.Type() == rangeindex.Geo:
		// A distance has no exponent, and at most 30 digits on each side of its point.
		values.Set("within", strconv.FormatFloat(min(q.Within, 1e29), 'f', 30, 64)+"m")
	default:
		values.Set("within", fmt.Sprint(q.Within))
	}
	return values
}
