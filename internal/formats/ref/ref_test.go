package ref

import (
	"encoding/base64"
	"encoding/binary"
	"errors"
	"hash/crc32"
	"math"
	"reflect"
	"strings"
	"testing"

	"github.com/michord/michord"
)

var samples = []Ref{
	{Key: "k", Generation: 1},
	{Key: "photos/été.jpg", Body: [16]byte{1, 2, 3}, Generation: 300, Size: 70_000, Holders: []Holder{{1}, {2}, {3}}},
	{Key: strings.Repeat("k", michord.MaxKeyBytes), Generation: math.MaxUint64, Size: math.MaxInt64, Holders: make([]Holder, maxHolders)},
	{Key: "k", Generation: 1, ByLoad: true},
	{Key: "k", Generation: 1, Size: 9000, Holders: make([]Holder, maxHolders), ByLoad: true},
}

func TestRoundTrip(t *testing.T) {
	for _, want := range samples {
		if got, err := Parse(want.String()); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("got %+v, %v, want %+v", got, err, want)
		}
	}
}

// People keep refs, so their text must not change.
func TestFormatIsFixed(t *testing.T) {
	const want = "mref1.AQIDAAAAAAAAAAAAAAAAAKwC8KIEAwEAAAAAAAIAAAAAAAMAAAAAAHBob3Rvcy_DqXTDqS5qcGcON4mj"
	if got := samples[1].String(); got != want {
		t.Errorf("got %s", got)
	}
}

func TestFurtherHoldersAreLeftOut(t *testing.T) {
	got, err := Parse(Ref{Key: "k", Holders: make([]Holder, michord.MaxCopies)}.String())
	if err != nil || len(got.Holders) != maxHolders {
		t.Errorf("got %d holders, %v", len(got.Holders), err)
	}
}

func TestDamagedRefsAreInvalid(t *testing.T) {
	text := samples[1].String()
	bad := []string{text + "A", Ref{}.String(), Ref{Key: "\xff"}.String(), Ref{Key: "k", Size: -1}.String(), Ref{Key: strings.Repeat("k", 5000)}.String()}
	for i := range text {
		bad = append(bad, text[:i])
		for _, c := range "AB_/" {
			if changed := text[:i] + string(c) + text[i+1:]; changed != text && i < len(text)-1 { // the last may have spare bits
				bad = append(bad, changed)
			}
		}
	}
	for _, text := range bad {
		if _, err := Parse(text); !errors.Is(err, michord.ErrInvalid) {
			t.Errorf("%.80q: got %v", text, err)
		}
	}
}

func FuzzParse(f *testing.F) {
	for _, r := range samples {
		f.Add([]byte(r.String()))
		b, _ := base64.RawURLEncoding.DecodeString(r.String()[len(prefix):])
		for size := range min(len(b)-crc32.Size, 80) + 1 {
			f.Add(b[:size])
		}
	}
	f.Fuzz(func(t *testing.T, b []byte) {
		// With the right checksum, the input reaches the fields behind it.
		summed := binary.BigEndian.AppendUint32(b[:len(b):len(b)], crc32.ChecksumIEEE(b))
		for _, text := range []string{string(b), prefix + base64.RawURLEncoding.EncodeToString(summed)} {
			r, err := Parse(text)
			if errors.Is(err, michord.ErrInvalid) {
				continue
			}
			if err != nil || r.Size < 0 || len(r.Holders) > maxHolders || michord.CheckKey(r.Key) != nil {
				t.Fatalf("got %+v, %v", r, err)
			}
			if again, err := Parse(r.String()); err != nil || !reflect.DeepEqual(again, r) {
				t.Fatalf("%+v reads back as %+v, %v", r, again, err)
			}
		}
	})
}
