package rangeindex

import (
	"encoding/json"
	"errors"
	"math"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/michordtest"
)

func TestBadSpecsAndNamesAreRefused(t *testing.T) {
	for says, spec := range map[string]Spec{
		"type of key":    {},
		"kind of index":  {Key: Int, Kind: "btree"},
		"not a curve":    {Key: Geo, Curve: "peano"},
		"only geo keys":  {Key: Int, Curve: CurveZ},
		"65 bits":        {Key: Int, Bits: 65},
		"keys whole":     {Key: String, Bits: 8},
		"block of":       {Key: Int, Block: MaxBlock + 1},
		"fanout of 1":    {Key: Int, Kind: DAST, Fanout: 1},
		"level 7 at":     {Key: Int, Kind: DAST, Level: 8},
		"only a DAST":    {Key: Int, Level: 2},
		"only a PHT":     {Key: Int, Kind: DST, Staggered: true},
		"time to live":   {Key: Int, TTL: time.Millisecond},
		"cannot expire":  {Key: Int, Kind: RDHT, TTL: time.Hour},
		"sample to warp": {Key: Int, Warp: []Key{StringKey("a")}},
	} {
		_, err := Create(t.Context(), new(michordtest.MemStore), "test", spec, Options{})
		wantKind(t, err, michord.ErrInvalid, says)
	}
	for _, name := range []string{"", "a/b", "a\n", "caf\xe9", strings.Repeat("n", MaxNameBytes+1)} {
		_, err := Create(t.Context(), new(michordtest.MemStore), name, Spec{Key: Int}, Options{})
		wantKind(t, err, michord.ErrInvalid, "not a name")
	}
}

func TestBadItemsAndQueriesAreRefused(t *testing.T) {
	of := func(typ KeyType) *Index { return create(t, new(michordtest.MemStore), Spec{Key: typ}, Options{}) }
	for says, it := range map[string]Item{
		"id is 257":     {ID: strings.Repeat("i", MaxIDBytes+1), Key: IntKey(1)},
		"not JSON":      {Key: IntKey(1), Value: []byte("{")},
		"65537 bytes":   {Key: IntKey(1), Value: []byte(strings.Repeat("1", MaxValueBytes+1))},
		"key is 401":    {Key: StringKey(strings.Repeat("k", MaxStringBytes+1))},
		"valid UTF-8":   {Key: StringKey("caf\xe9")},
		"91,0 is not a": {Key: GeoKey(91, 0)},
		"NaN":           {Key: GeoKey(0, math.NaN())},
	} {
		wantKind(t, of(it.Key.Type()).Add(t.Context(), it), michord.ErrInvalid, says)
	}
	for typ, queries := range map[KeyType]map[string]Query{
		Int: {
			"one way": {Min: true, Max: true}, "backwards": {From: IntKey(2), To: IntKey(1)}, "prefixes": {Prefix: "a"},
			"boxes": {Box: &Box{}}, "of type string": {From: StringKey("a")}, "to be near": {K: 2}, "k is 10001": {Near: IntKey(0), K: MaxNearest + 1},
			"not a distance": {Near: IntKey(0), Within: math.NaN()}, "negative": {Limit: -1}, "only a DAST": {AoR: 0.5},
		},
		String: {"no distance": {Near: StringKey("a")}},
		Geo:    {"no order": {Min: true}, "above its north": {Box: &Box{South: 1}}, "not a box": {Box: &Box{East: 181}}},
	} {
		for says, q := range queries {
			_, err := of(typ).Query(t.Context(), q, nil)
			wantKind(t, err, michord.ErrInvalid, says)
		}
	}
}

func TestTheLongestKeysFitInTheStoresKeys(t *testing.T) {
	long := strings.Repeat("k", MaxStringBytes)
	spec := Spec{Key: String, Kind: DST, Block: 1, Warp: []Key{StringKey("k")}}
	x, err := Create(t.Context(), new(michordtest.MemStore), strings.Repeat("n", MaxNameBytes), spec, Options{})
	must(t, err)
	must(t, x.Add(t.Context(), Item{ID: "a", Key: StringKey(long)}, Item{ID: "b", Key: StringKey(long)}))
	if got := query(t, x, Query{Prefix: long}); len(got) != 2 {
		t.Errorf("got %d items", len(got))
	}
}

func TestAReadersErrorComesBackAsItIs(t *testing.T) {
	full := errors.New("the disk is full")
	report, err := sixtyFour(t, new(michordtest.MemStore), 0).Query(t.Context(), Query{}, func(Item) error { return full })
	if !errors.Is(err, full) || err.Error() != full.Error() || report.Count != 0 {
		t.Errorf("got %+v, %v", report, err)
	}
}

func TestItemsInJSON(t *testing.T) {
	for text, it := range map[string]Item{
		`{"id":"a","key":-9223372036854775808,"value":null}`: {ID: "a", Key: IntKey(math.MinInt64)},
		`{"id":"","key":"","value":[1]}`:                     {Key: StringKey(""), Value: []byte("[1]")},
		`{"id":"b","lat":0,"lon":2.35,"value":null}`:         {ID: "b", Key: GeoKey(math.Copysign(0, -1), 2.35)},
	} {
		var back Item
		got, err := json.Marshal(it)
		if must(t, errors.Join(err, json.Unmarshal(got, &back))); string(got) != text || !reflect.DeepEqual(back, it) {
			t.Errorf("%v is %s, and reads back as %v", it, got, back)
		}
	}
	for _, text := range []string{`{"lat":1}`, `{"key":1.5}`, `{"key":1,"lat":1,"lon":1}`, `{"kye":1}`} {
		if err := json.Unmarshal([]byte(text), new(Item)); err == nil {
			t.Errorf("%s was accepted", text)
		}
	}
}
