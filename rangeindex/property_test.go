package rangeindex

import (
	"cmp"
	"encoding/json"
	"flag"
	"fmt"
	"maps"
	"math"
	"math/big"
	"os"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/michord/michord/internal/sphere"
	"github.com/michord/michord/michordtest"
)

// TestMain fixes the seed, which -rapid.seed still overrides.
func TestMain(m *testing.M) {
	for name, value := range map[string]string{"rapid.seed": "1", "rapid.checks": "25", "rapid.nofailfile": "true"} {
		if err := flag.Set(name, value); err != nil {
			panic(err)
		}
	}
	os.Exit(m.Run())
}

func keysOf(spec Spec) *rapid.Generator[Key] {
	degrees := func(limit float64) *rapid.Generator[float64] {
		return rapid.OneOf(rapid.Float64Range(-limit, limit), rapid.Float64Range(47, 47.001), rapid.SampledFrom([]float64{-limit, limit, 0, limit / 2}),
			rapid.Map(rapid.IntRange(-100, 100), func(percent int) float64 { return limit * float64(percent) / 100 }))
	}
	switch spec.Key {
	case String:
		return rapid.Map(rapid.StringOfN(rapid.SampledFrom([]rune("ab\x00é\U0010ffff")), 0, 4, -1), StringKey)
	case Geo:
		return rapid.Custom(func(t *rapid.T) Key { return GeoKey(degrees(90).Draw(t, "lat"), degrees(180).Draw(t, "lon")) })
	}
	spec.Bits = cmp.Or(spec.Bits, 64)
	return rapid.Map(rapid.Int64Range(spec.domain()), IntKey)
}

func drawSpec(t *rapid.T, spec Spec) Spec {
	if spec.Key == Int {
		spec.Bits = rapid.SampledFrom([]int{1, 5, 12, 63, 64}).Draw(t, "bits")
	} else if spec.segmented() {
		spec.Bits = rapid.SampledFrom([]int{3, 12, 0}).Draw(t, "bits")
	}
	if spec.Kind != RDHT {
		spec.Block = rapid.IntRange(1, 8).Draw(t, "block")
	}
	if spec.Kind == DAST {
		spec.Fanout, spec.Level = rapid.IntRange(2, 7).Draw(t, "fanout"), rapid.IntRange(1, 3).Draw(t, "level")
	}
	spec.Staggered = spec.Kind == PHT && rapid.IntRange(0, 3).Draw(t, "staggered") == 3
	if rapid.IntRange(0, 2).Draw(t, "warped") == 2 {
		spec.Warp = rapid.SliceOfN(keysOf(spec), 1, 9).Draw(t, "warp")
	}
	return spec
}

func drawOptions(t *rapid.T) Options {
	return Options{Lookup: rapid.SampledFrom([]Lookup{LookupBinary, LookupBinary, LookupLinear, LookupParallel}).Draw(t, "lookup"), NoHints: rapid.Bool().Draw(t, "no hints")}
}

func compareKeys(a, b Key) int {
	return cmp.Or(cmp.Compare(a.number, b.number), cmp.Compare(a.text, b.text))
}

func drawQuery(t *rapid.T, spec Spec, keys *rapid.Generator[Key]) Query {
	if spec.Key == Int { // a bound need not be in the domain
		keys = rapid.OneOf(keys, keys, keysOf(Spec{Key: Int}))
	}
	a, b := keys.Draw(t, "a"), keys.Draw(t, "b")
	if compareKeys(a, b) > 0 {
		a, b = b, a
	}
	k, within := rapid.IntRange(1, 6).Draw(t, "k"), rapid.SampledFrom([]float64{0.5, 3, 100, 5e5, 1.5e7, 3e7, 1e19, 1e20}).Draw(t, "within")
	ways := []Query{{}}
	if spec.Key == Geo {
		box := &Box{min(a.location.Lat, b.location.Lat), a.location.Lon, max(a.location.Lat, b.location.Lat), b.location.Lon}
		ways = append(ways, Query{Box: box}, Query{Box: box}, Query{Box: &Box{a.location.Lat, a.location.Lon, a.location.Lat, a.location.Lon}})
	} else {
		ways = append(ways, Query{From: a, To: b}, Query{From: a, To: a}, Query{From: a}, Query{To: b}, Query{Min: true}, Query{Max: true})
	}
	if spec.Key == String {
		ways = append(ways, Query{Prefix: a.text}, Query{Prefix: string([]rune(b.text + "a")[:1])})
	} else {
		ways = append(ways, Query{Near: a}, Query{Near: a, K: k}, Query{Near: b, Within: within}, Query{Near: b, K: k, Within: within})
	}
	q := rapid.SampledFrom(ways).Draw(t, "way")
	q.Limit, q.Sequential = rapid.SampledFrom([]int{0, 0, 0, 1, 3}).Draw(t, "limit"), rapid.Bool().Draw(t, "sequential")
	q.Reverse = q.Near == Key{} && !q.Min && !q.Max && rapid.Bool().Draw(t, "reverse")
	if spec.Kind == DAST {
		q.AoR = rapid.SampledFrom([]float64{0, 0.3, 0.8}).Draw(t, "aor")
	}
	return q
}

func distance(a, b Key) *big.Float {
	if a.typ == Geo {
		return big.NewFloat(sphere.Metres(a.location, b.location))
	}
	d := new(big.Int).Sub(big.NewInt(a.number), big.NewInt(b.number))
	return new(big.Float).SetInt(d.Abs(d))
}

// selects is the brute-force oracle. It shares no code with the index, except the distance on
// Earth.
func selects(q Query, k Key) bool {
	switch b, p := q.Box, k.location; {
	case b != nil && b.West > b.East:
		return b.South <= p.Lat && p.Lat <= b.North && !(b.East < p.Lon && p.Lon < b.West)
	case b != nil:
		return b.South <= p.Lat && p.Lat <= b.North && b.West <= p.Lon && p.Lon <= b.East
	case q.Within > 0:
		return distance(q.Near, k).Cmp(big.NewFloat(q.Within)) <= 0
	}
	return strings.HasPrefix(k.text, q.Prefix) && (q.From == Key{} || compareKeys(q.From, k) <= 0) && (q.To == Key{} || compareKeys(k, q.To) <= 0)
}

type identity struct {
	id  string
	key Key
}

type model map[identity]string

// check allows any choice among items that tie.
func (m model) check(t failer, q Query, got []Item) {
	t.Helper()
	most, rank := cmp.Or(q.limit(), math.MaxInt), compareKeys
	switch {
	case q.Near != Key{} && (q.K > 0 || q.Within == 0):
		most, rank = min(most, max(q.K, 1)), func(a, b Key) int { return distance(q.Near, a).Cmp(distance(q.Near, b)) }
	case q.Reverse || q.Max:
		rank = func(a, b Key) int { return compareKeys(b, a) }
	}
	var want []Key
	for who := range m {
		if selects(q, who.key) {
			want = append(want, who.key)
		}
	}
	slices.SortFunc(want, rank)
	if want = want[:min(most, len(want))]; len(got) != len(want) {
		t.Fatalf("%+v (box %v) gave %d items, want %d: %v", q, q.Box, len(got), len(want), got)
	}
	left := maps.Clone(m)
	for i, it := range got {
		value, there := left[identity{it.ID, it.Key}]
		if delete(left, identity{it.ID, it.Key}); !there || value != string(it.Value) || !selects(q, it.Key) || rank(it.Key, want[i]) != 0 {
			t.Fatalf("%+v gave %v at %d, where %v belongs (there: %v, with %q)", q, it, i, want[i], there, value)
		}
	}
}

// matchesBruteForce goes through two handles, so that each one's hints go stale.
func matchesBruteForce(t *rapid.T, spec Spec) {
	spec = drawSpec(t, spec)
	store, m := new(michordtest.MemStore), model{}
	handles := rapid.SampledFrom([]*Index{create(t, store, spec, Options{}), open(t, store, drawOptions(t))})
	pool := rapid.SliceOfN(keysOf(spec), 1, 25).Draw(t, "keys")
	items := rapid.SliceOfN(rapid.Custom(func(t *rapid.T) Item {
		value := rapid.SampledFrom([]json.RawMessage{nil, []byte(`1`), []byte(`{"a":"b"}`)}).Draw(t, "value")
		return Item{fmt.Sprint(rapid.IntRange(0, 3).Draw(t, "id")), rapid.SampledFrom(pool).Draw(t, "key"), value}
	}), 1, 20)
	for range 8 {
		x, batch := handles.Draw(t, "writer"), items.Draw(t, "batch")
		switch way := rapid.IntRange(0, 3).Draw(t, "write"); {
		case way == 0 && spec.Kind != RDHT:
			before := len(m)
			for _, it := range batch {
				delete(m, identity{it.ID, it.Key})
			}
			found, err := x.Remove(t.Context(), batch...)
			if must(t, err); found != before-len(m) {
				t.Fatalf("found %d items to remove, want %d", found, before-len(m))
			}
			batch = nil
		case way == 1:
			must(t, x.Load(t.Context(), stream(batch), LoadOptions{}))
		case way == 2:
			must(t, x.Add(t.Context(), batch...))
		default:
			for _, it := range batch {
				must(t, x.Add(t.Context(), it))
			}
		}
		for _, it := range batch {
			m[identity{it.ID, it.Key}] = string(it.Value)
		}
		if spec.Kind == PHT {
			wantTrie(t, x, !spec.Staggered)
		}
		for range 3 {
			q := drawQuery(t, spec, rapid.OneOf(rapid.SampledFrom(pool), keysOf(spec)))
			m.check(t, q, query(t, handles.Draw(t, "reader"), q))
		}
	}
	stats, err := handles.Draw(t, "reader").Stat(t.Context())
	if must(t, err); stats.Items != int64(len(m)) {
		t.Fatalf("stat counts %d items, want %d", stats.Items, len(m))
	}
}

func TestEveryKindMatchesBruteForce(t *testing.T) {
	for _, kind := range []Kind{PHT, DAST, DST, RDHT} {
		for _, spec := range []Spec{{Key: Int}, {Key: String}, {Key: Geo, Curve: CurveZ}, {Key: Geo, Curve: CurveHilbert}, {Key: Geo, Curve: CurveGray}} {
			spec.Kind = kind
			t.Run(fmt.Sprint(kind, "/", spec.Key, spec.Curve), func(t *testing.T) {
				t.Parallel()
				rapid.Check(t, func(t *rapid.T) { matchesBruteForce(t, spec) })
			})
		}
	}
}
