package codec

import (
	"bytes"
	"errors"
	"io"
	"reflect"
	"strings"
	"testing"

	"github.com/fxamacker/cbor/v2"
)

type record struct {
	Name     string           `cbor:"1,keyasint,omitempty"`
	Data     []byte           `cbor:"2,keyasint,omitempty"`
	ID       [4]byte          `cbor:"3,keyasint"`
	Counts   map[string]int64 `cbor:"4,keyasint,omitempty"`
	Children []record         `cbor:"5,keyasint,omitempty"`
}

var sample = record{Name: "not UTF-8: \xff", Data: []byte{1, 2}, ID: [4]byte{9}, Counts: map[string]int64{"a": -1}, Children: []record{{Name: "child"}}}

func TestRoundTripSharesNoMemory(t *testing.T) {
	b := Encode(sample)
	got, err := Decode[record](b)
	if clear(b); err != nil || !reflect.DeepEqual(got, sample) {
		t.Errorf("got %+v, %v", got, err)
	}
}

func TestUnknownFieldsAreSkipped(t *testing.T) {
	type older struct {
		Data []byte `cbor:"2,keyasint"`
	}
	if got, err := Decode[older](Encode(sample)); err != nil || !bytes.Equal(got.Data, sample.Data) {
		t.Errorf("got %+v, %v", got, err)
	}
}

func nested(depth int) []byte { return append(bytes.Repeat([]byte{0x81}, depth), 0) }

func pairs(count int) []byte {
	m := make(map[int]bool, count)
	for i := range count {
		m[i] = true
	}
	return Encode(m)
}

func TestLimits(t *testing.T) {
	for name, c := range map[string]struct {
		input []byte
		words string // empty where the input is accepted
	}{
		"deepest":        {nested(maxDepth), ""},
		"too deep":       {nested(maxDepth + 1), "max nested level"},
		"longest array":  {Encode(make([]bool, maxElements)), ""},
		"too long":       {Encode(make([]bool, maxElements+1)), "max number of elements"},
		"largest map":    {pairs(maxElements), ""},
		"too large":      {pairs(maxElements + 1), "max number of key-value pairs"},
		"claims 4 GiB":   {[]byte{0x5a, 0xff, 0xff, 0xff, 0xff}, "unexpected EOF"},
		"no length":      {[]byte{0x9f, 0xff}, "indefinite-length"},
		"tag":            {[]byte{0xc1, 0}, "tag"},
		"trailing bytes": {[]byte{0, 0}, "extraneous"},
		"empty":          {nil, "unexpected EOF"},
	} {
		_, err := Decode[cbor.RawMessage](c.input)
		if (err == nil) != (c.words == "") || err != nil && !strings.Contains(err.Error(), c.words) {
			t.Errorf("%s: got %v, want %q", name, err, c.words)
		}
	}
}

func (r record) depth() (depth int) {
	for _, child := range r.Children {
		depth = max(depth, 1+child.depth())
	}
	return 1 + depth
}

func FuzzDecode(f *testing.F) {
	whole := Encode(sample)
	for size := range len(whole) + 1 {
		f.Add(whole[:size])
	}
	for r := sample; r.depth() < 2*maxDepth; r = (record{Children: []record{r}}) {
		f.Add(Encode(r))
	}
	f.Add([]byte{0xa1, 5, 0x9a, 0xff, 0xff, 0xff, 0xff})
	f.Fuzz(func(t *testing.T, b []byte) {
		r, err := Decode[record](b)
		if errors.Is(err, io.EOF) {
			t.Fatalf("%v looks like a clean end", err)
		}
		if err != nil {
			return
		}
		if r.depth() > maxDepth+1 || len(r.Children) > maxElements || len(r.Counts) > maxElements {
			t.Fatalf("accepted a depth of %d, %d children and %d counts", r.depth(), len(r.Children), len(r.Counts))
		}
	})
}
