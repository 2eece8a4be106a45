package rangeindex

import (
	"bytes"
	"encoding/json"
	"flag"
	"fmt"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/bodyio/whole"
	"github.com/michord/michord/michordtest"
)

var writeFormat = flag.Bool("write-format", false, "add the current format to testdata, unless it is there")

// sample is an index that testdata keeps in each format.
type sample struct {
	spec Spec
	// died is the puts that a last writer made of a change to the last item, if positive.
	died   int
	remove bool
}

var samples = map[string]sample{
	"int":       {spec: Spec{Key: Int, Block: 3, Prefer: "load", Copies: 2}},
	"warped":    {spec: Spec{Key: String, Block: 3, Warp: []Key{StringKey("b"), StringKey("e")}}},
	"hilbert":   {spec: Spec{Key: Geo, Block: 3, Curve: CurveHilbert, Warp: []Key{GeoKey(10, 20), GeoKey(-30, 40)}}},
	"gray":      {spec: Spec{Key: Geo, Block: 3, Curve: CurveGray, TTL: michord.MaxTTL - time.Hour, Staggered: true}},
	"dast":      {spec: Spec{Key: Int, Kind: DAST, Bits: 5, Block: 3, Fanout: 3, Level: 2}},
	"dst":       {spec: Spec{Key: Geo, Kind: DST, Bits: 4, Block: 2}},
	"rdht":      {spec: Spec{Key: String, Kind: RDHT}},
	"splitting": {spec: Spec{Key: Int, Bits: 5, Block: 7}, died: 1},
	"merging":   {spec: Spec{Key: Int, Bits: 5, Block: 7}, died: 4, remove: true},
}

// items has eight, of which an unfinished change leaves the last out.
func (s sample) items() (items []Item) {
	for i := range 8 {
		key := map[KeyType]Key{Int: IntKey(int64(4 * i)), String: StringKey(fmt.Sprintf("%cé", 'a'+i)), Geo: GeoKey(float64(20*i)-70.5, float64(i*i*5)-99.25)}[s.spec.Key]
		items = append(items, Item{fmt.Sprint("id", i), key, fmt.Appendf(nil, `{"n":%d}`, i)})
	}
	return items
}

func dump(t *testing.T) []byte {
	store, objects := new(michordtest.MemStore), map[string]storedObject{}
	for name, s := range samples {
		x, err := Create(t.Context(), store, name, s.spec, Options{})
		must(t, err)
		items := s.items()
		change := Change{Add: items[7:]}
		if s.remove {
			change = Change{Remove: items[7:]}
		} else if s.died > 0 {
			items = items[:7]
		}
		if must(t, x.Add(t.Context(), items...)); s.died > 0 {
			x.store, _ = dyingAfter(store, s.died)
			_, _ = x.Update(t.Context(), change)
		}
	}
	must(t, whole.List(t.Context(), store, "", func(page []michord.Pointer) error {
		for _, p := range page {
			body, _, err := whole.Get(t.Context(), store, p.Key, p.Size)
			must(t, err)
			objects[p.Key] = storedObject{p.Generation, body}
		}
		return nil
	}))
	text, err := json.Marshal(objects)
	must(t, err)
	return append(bytes.ReplaceAll(text, []byte(`},`), []byte("},\n")), '\n')
}

type storedObject struct {
	Generation michord.Generation
	Body       []byte
}

// restore keeps the generations, since a frozen leaf names one.
func restore(t *testing.T, text []byte) michord.Store {
	var objects map[string]storedObject
	must(t, json.Unmarshal(text, &objects))
	keys := map[michord.Generation]string{}
	for key, obj := range objects {
		keys[obj.Generation] = key
	}
	store := new(michordtest.MemStore)
	for generation := michord.Generation(1); len(keys) > 0; generation++ {
		key, ok := keys[generation]
		if delete(keys, generation); !ok {
			key = "filler"
		}
		_, err := store.Put(t.Context(), key, bytes.NewReader(objects[key].Body), michord.PutOptions{})
		must(t, err)
	}
	return store
}

func TestIndexesOfEveryFormatOpenWhole(t *testing.T) {
	path := func(version int) string { return fmt.Sprintf("testdata/format%d.json", version) }
	if _, err := os.Stat(path(format)); err != nil && *writeFormat {
		must(t, os.WriteFile(path(format), dump(t), 0o644))
	}
	for version := 1; version <= format; version++ {
		text, err := os.ReadFile(path(version))
		must(t, err)
		store := restore(t, text)
		for name, s := range samples {
			x, err := Open(t.Context(), store, name, Options{})
			must(t, err)
			items, want := s.items(), model{}
			for i, it := range items {
				if i < 7 || s.died == 0 {
					want[identity{it.ID, it.Key}] = string(it.Value)
				}
			}
			want.check(t, Query{}, query(t, x, Query{}))
			// Writing each again finds it where it was, or else makes it twice.
			must(t, x.Add(t.Context(), items...))
			if got := query(t, x, Query{}); len(got) != len(items) || !slices.Equal(x.Spec().Warp, quantiles(s.spec.Warp)) {
				t.Errorf("%s of format %d has %v, and %+v", name, version, got, x.Spec())
			}
		}
	}
}

func TestANewerFormatIsRefused(t *testing.T) {
	store := new(michordtest.MemStore)
	_, err := store.Put(t.Context(), manifestPrefix+"test", bytes.NewReader([]byte{0xa1, 1, format + 1}), michord.PutOptions{})
	must(t, err)
	_, err = Open(t.Context(), store, "test", Options{})
	wantKind(t, err, michord.ErrInvalid, "upgrade")
	wantKind(t, Drop(t.Context(), store, "test"), michord.ErrInvalid, "upgrade")
}
