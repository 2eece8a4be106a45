package ring

import (
	"flag"
	"math"
	"math/big"
	"os"
	"testing"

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
