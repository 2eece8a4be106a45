package rangeindex

import (
	"bytes"
	"testing"
	"testing/synctest"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/sim/tap"
	"github.com/michord/michord/michordtest"
)

func putNode(t *testing.T, x *Index, name string, n node) {
	_, err := x.store.Put(t.Context(), x.prefix+name, bytes.NewReader(n.encode()), michord.PutOptions{})
	must(t, err)
}

func TestAFrozenRootIsNamed(t *testing.T) {
	x := create(t, new(michordtest.MemStore), Spec{Key: Int}, Options{})
	putNode(t, x, rootName, node{state: frozen})
	_, err := x.Query(t.Context(), Query{}, nil)
	wantKind(t, err, "", "is not a node")
}

func TestAStrippedNodeInAPHTIsNamed(t *testing.T) {
	x := sixtyFour(t, new(michordtest.MemStore), 0)
	putNode(t, x, "5.", node{state: stripped})
	if report, err := x.Query(t.Context(), Query{}, nil); err == nil {
		t.Errorf("a query gave %d items of 64, and no error", report.Count)
	}
	wantKind(t, x.Add(t.Context(), numbered(21)...), "", "is not a node")
}

func TestAStrippedNodeInADASTIsNamed(t *testing.T) {
	x := create(t, new(michordtest.MemStore), Spec{Key: Int, Bits: 4, Kind: DAST, Fanout: 3, Level: 1}, Options{})
	must(t, x.Add(t.Context(), numbered(upTo(16, 1)...)...))
	putNode(t, x, "6-b/.", node{state: stripped})
	gets := 0
	reader := client(t, x, func(_ tap.Op, name string, _ int) error {
		if name == "6-b/." {
			if gets++; gets > 1000 {
				return errKilled
			}
		}
		return nil
	})
	_, err := reader.Query(t.Context(), Query{From: IntKey(6), To: IntKey(11)}, nil)
	if gets > 1000 {
		t.Fatalf("the query got one node %d times, and had not ended", gets)
	}
	wantKind(t, err, "", "is not a node")
}

func TestAThreadThatIsTooDeepIsIgnored(t *testing.T) {
	x := sixtyFour(t, new(michordtest.MemStore), 0)
	l, _ := parseLabel("5.")
	n := nodesOf(t, x)[l]
	n.threads = [2]int{5000, 5000}
	putNode(t, x, "5.", n)
	wantKeys(t, open(t, x.store, Options{NoHints: true}), Query{Sequential: true}, upTo(64, 1))
}

func TestRepairDoesNotBringBackWhatAMergeLeftFrozen(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		x := create(t, new(michordtest.MemStore), Spec{Key: Int, Bits: 4, Block: 2}, Options{})
		must(t, x.Add(t.Context(), numbered(0, 4, 5, 8, 9)...))
		remove(t, client(t, x, func(op tap.Op, name string, puts int) error {
			if op == tap.Put && (name == ".00" && puts == 2 || name == ".01" && puts == 3) {
				return errKilled
			}
			return nil
		}), 5)
		remove(t, x, 0)
		must(t, x.Add(t.Context(), numbered(1)...))
		lose(t, x, ".0") // the merged leaf, with 1 and 4
		repaired, err := x.Repair(t.Context())
		if must(t, err); repaired.Lost == 0 {
			t.Errorf("repair found no leaf lost, and the index has %v", query(t, x, Query{}))
		}
	})
}

func TestALostRootOfASegmentIsNoticed(t *testing.T) {
	x := create(t, new(michordtest.MemStore), Spec{Key: Int, Bits: 4, Block: 2, Kind: DAST, Level: 1}, Options{})
	must(t, x.Add(t.Context(), numbered(upTo(16, 1)...)...))
	lose(t, x, "0-f/.") // an interior node, whose leaves are all there
	repaired, err := x.Repair(t.Context())
	if must(t, err); repaired.Lost == 0 {
		wantKeys(t, x, Query{}, upTo(16, 1))
	}
}

func TestEmptySegmentsAreReclaimed(t *testing.T) {
	for _, kind := range []Kind{PHT, DAST, DST} {
		t.Run(string(kind), func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				x := create(t, new(michordtest.MemStore), Spec{Key: Int, Kind: kind}, Options{})
				keys := upTo(50, 1<<56)
				must(t, x.Add(t.Context(), numbered(keys...)...))
				remove(t, x, keys...)
				_, err := x.Repair(t.Context())
				must(t, err)
				time.Sleep(2 * tombstoneTTL)
				if stats, err := x.Stat(t.Context()); err != nil || stats.Objects > 1 {
					t.Errorf("it is empty, and has %d objects: %v", stats.Objects, err)
				}
			})
		})
	}
}

func TestPlacesInOneCellOfTheGridOverfillNoLeaf(t *testing.T) {
	x := create(t, new(michordtest.MemStore), Spec{Key: Geo, Block: 4}, Options{})
	items := make([]Item, 40)
	for i := range items {
		items[i].Key = GeoKey(float64(i)*1e-16, 0)
	}
	must(t, x.Add(t.Context(), items...))
	if stats, err := x.Stat(t.Context()); err != nil || stats.Items != 40 || stats.Fullest > 4 {
		t.Errorf("%+v, %v", stats, err)
	}
}
