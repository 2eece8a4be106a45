package ring

import (
	"errors"
	"flag"
	"fmt"
	"math"
	"math/big"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/michord/michord"

	"pgregory.net/rapid"
)

// TestMain makes the properties repeatable. -rapid.seed overrides it.
func TestMain(m *testing.M) {
	if err := flag.Set("rapid.seed", "1"); err != nil {
		panic(err)
	}
	os.Exit(m.Run())
}

var ringSize = new(big.Int).Lsh(big.NewInt(1), uint(idBits))

func number(id ID) *big.Int { return new(big.Int).SetBytes(id[:]) }

func wrapped(n *big.Int) (id ID) {
	new(big.Int).Mod(n, ringSize).FillBytes(id[:])
	return id
}

// distance is clockwise, and all the way round from an identifier to itself.
func distance(from, to ID) *big.Int {
	if from == to {
		return ringSize
	}
	return number(wrapped(new(big.Int).Sub(number(to), number(from))))
}

// drawID favours the identifiers around zero and around near, and long carries.
func drawID(t *rapid.T, near ID) ID {
	base := rapid.SampledFrom([]ID{{}, near, KeyID(rapid.String().Draw(t, "key"))}).Draw(t, "base")
	offset := new(big.Int).Lsh(big.NewInt(rapid.Int64Range(-2, 2).Draw(t, "offset")), rapid.UintRange(0, 255).Draw(t, "shift"))
	return wrapped(offset.Add(offset, number(base)))
}

func TestKeyIDIsSHA256(t *testing.T) {
	const want = "ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad"
	if got := KeyID("abc"); got.String() != want || KeyID([]byte("abc")) != got {
		t.Errorf("got %v, want %s", got, want)
	}
}

func TestAddPowerAgainstBigIntegers(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		id := drawID(t, wrapped(big.NewInt(-1)))
		for bit := range idBits {
			want := wrapped(new(big.Int).Add(number(id), new(big.Int).Lsh(big.NewInt(1), uint(bit))))
			if got := addPower(id, bit); got != want || bit == 0 && Next(id) != want {
				t.Fatalf("%v + 2^%d = %v, want %v", id, bit, got, want)
			}
		}
	})
}

func TestSpanAgainstBigIntegers(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		start := drawID(t, ID{})
		s := Span{Start: start, End: drawID(t, start)}
		length := distance(s.Start, s.End)
		for _, id := range []ID{s.Start, s.End, Next(s.Start), Next(s.End), drawID(t, s.Start), drawID(t, s.End)} {
			order := distance(s.Start, id).Cmp(length)
			if s.Contains(id) != (order <= 0) || s.Surrounds(id) != (order < 0) {
				t.Fatalf("(%v, %v] and %v: Contains is %v and Surrounds is %v", s.Start, s.End, id, s.Contains(id), s.Surrounds(id))
			}
		}
		if want, _ := new(big.Rat).SetFrac(length, ringSize).Float64(); math.Abs(s.Share()-want) > 1e-15 {
			t.Fatalf("%v has a share of %v, want %v", s, s.Share(), want)
		}
	})
}

func TestParseIDReadsWhatIsPrinted(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		id := drawID(t, ID{})
		for _, text := range []string{id.String(), strings.ToUpper(id.String())} {
			if got, err := ParseID(text); got != id || err != nil {
				t.Fatalf("%s gave %v and %v", text, got, err)
			}
		}
		for _, prefix := range []string{id.Short(), id.String()[:rapid.IntRange(8, 63).Draw(t, "digits")]} {
			want := prefix + strings.Repeat("0", 64-len(prefix))
			if got, err := ParseID(prefix); got.String() != want || err != nil {
				t.Fatalf("%s gave %v and %v, want %s", prefix, got, err, want)
			}
		}
	})
}

func TestParseIDSaysWhatIsWrong(t *testing.T) {
	for text, problem := range map[string]string{
		"":                        "give 8 to 64 hexadecimal digits, not 0",
		"1f0c33a":                 "not 7",
		strings.Repeat("a", 65):   "not 65",
		strings.Repeat("a", 9999): "not 9999",
		"oslo-1":                  "'o' is not a hexadecimal digit",
		"0x1f0c33aa":              "'x' is not",
		"1f0c33aa\n":              `'\n' is not`,
		"1f0c33aé":                "'é' is not",
		"1f0c33a\xff":             "is not a hexadecimal digit",
	} {
		id, err := ParseID(text)
		if id != (ID{}) || !errors.Is(err, michord.ErrInvalid) || !strings.Contains(err.Error(), problem) || len(err.Error()) > 200 {
			t.Errorf("%.70q gave %v and %v, want a short ErrInvalid that says %q", text, id, err, problem)
		}
	}
}

func TestSuccessorAgainstASortedList(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		id := drawID(t, ID{})
		// The nodes come in any order, and often repeat or equal id.
		nodes := rapid.SliceOfN(rapid.Custom(func(t *rapid.T) ID { return drawID(t, id) }), 1, 12).Draw(t, "nodes")
		sorted := slices.Compact(slices.SortedFunc(slices.Values(nodes), compare))
		i, _ := slices.BinarySearchFunc(sorted, id, compare)
		want := Span{Start: sorted[(i+len(sorted)-1)%len(sorted)], End: sorted[i%len(sorted)]}
		if got, err := SpanOf(id, nodes); got != want || err != nil {
			t.Fatalf("the span of %v is %v and %v, want %v", id, got, err, want)
		}
		if got, err := Successor(id, nodes); got != want.End || err != nil {
			t.Fatalf("the successor of %v is %v and %v, want %v", id, got, err, want.End)
		}
	})
}

func TestNoNodesHaveNoSuccessor(t *testing.T) {
	if _, err := Successor(KeyID("k"), nil); !errors.Is(err, michord.ErrInvalid) {
		t.Errorf("got %v, want ErrInvalid", err)
	}
}

func TestSuccessorOfShortIDsAgreesWithARunningRing(t *testing.T) {
	inWorld(t, func(t *testing.T, w *world) {
		hosts := w.newRing(10)
		var nodes []ID
		for _, h := range w.hosts {
			id, err := ParseID(h.id.Short())
			w.must(err)
			nodes = append(nodes, id)
		}
		for i := range 50 {
			key := KeyID(fmt.Sprint("key-", i))
			found, err := hosts[0].Lookup(t.Context(), key)
			w.must(err)
			if got, err := Successor(key, nodes); err != nil || got.Short() != found.Successors[0].ID.Short() {
				t.Errorf("the successor of %v is %v and %v, but the ring says %v", key, got, err, found.Successors[0].ID)
			}
		}
	})
}
