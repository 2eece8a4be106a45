package api_test

import (
	"math"
	"reflect"
	"testing"

	"github.com/michord/michord/internal/api"
	"github.com/michord/michord/rangeindex"
)

func TestAQuerySurvivesItsEncoding(t *testing.T) {
	for typ, queries := range map[rangeindex.KeyType][]rangeindex.Query{
		rangeindex.Int: {
			{},
			{From: rangeindex.IntKey(math.MinInt64), To: rangeindex.IntKey(0), Limit: 3, Reverse: true, Sequential: true, AoR: 0.8},
			{Near: rangeindex.IntKey(-1), K: 2, Within: 1e18},
			{Min: true}, {Max: true},
		},
		rangeindex.String: {{To: rangeindex.StringKey("")}, {Prefix: " a&b"}},
		rangeindex.Geo: {
			{Box: &rangeindex.Box{South: -1e-9, West: 179.12345678901234, North: 90, East: -179}},
			{Near: rangeindex.GeoKey(-33.87, 151.21), Within: 3 * 1609.344},
			{Near: rangeindex.GeoKey(0, 0), Within: math.SmallestNonzeroFloat64},
		},
	} {
		for _, q := range queries {
			values := api.EncodeQuery(q)
			if got, err := api.ParseQuery(values, typ); err != nil || !reflect.DeepEqual(got, q) {
				t.Errorf("%s gives %#v, %v; want %#v", values.Encode(), got, err, q)
			}
		}
	}
}
