package table

import (
	"math"
	"strconv"
	"strings"
	"testing"

	"pgregory.net/rapid"
)

var numberTests = []struct {
	cell  string
	value float64
	doubt Mark
}{
	{"12", 12, 0}, {"+12.5", 12.5, 0}, {"\u221212,5", -12.5, 0}, {".5", 0.5, 0}, {"5.", 5, 0},
	{"1,5E+03", 1500, 0}, {"0,125", 0.125, 0}, {"1234.567", 1234.567, 0},
	{"1,234.5", 1234.5, 0}, {"1.234,5", 1234.5, 0}, {"1.234.567", 1234567, 0}, {"1\u00a0234", 1234, 0}, {"1'234.5", 1234.5, 0},
	{"1,234", 1.234, CommaMark}, {"1.234", 1.234, PointMark},
}

func TestParseNumber(t *testing.T) {
	for _, tt := range numberTests {
		if n, ok := ParseNumber(tt.cell); !ok || n.Value != tt.value || n.Doubt != tt.doubt {
			t.Errorf("%q gave %+v, %t", tt.cell, n, ok)
		}
	}
	for _, cell := range []string{"", "-", ".", "e5", "1e", "1e999", "NaN", "Inf", "0x10", "1_000", "1,", "1,2,3", "1 2", "--1", "192.168.100.200", "2024-03-01"} {
		if n, ok := ParseNumber(cell); ok {
			t.Errorf("%q gave %+v", cell, n)
		}
	}
}

func TestParseNumberInvertsFormatting(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		want := rapid.Float64().Draw(t, "value")
		cell := strconv.FormatFloat(want, rapid.SampledFrom([]byte("feE")).Draw(t, "format"), -1, 64)
		cell = strings.Replace(cell, ".", rapid.SampledFrom([]string{".", ","}).Draw(t, "mark"), 1)
		if n, ok := ParseNumber(cell); !ok || n.Value != want {
			t.Fatalf("%q gave %+v, %t", cell, n, ok)
		}
	})
}

func TestNotation(t *testing.T) {
	for _, tt := range []struct {
		cells         string
		separator     Separator
		wholeExpected bool
		thousands     Mark
		ambiguous     bool
	}{
		{"1.234 2.5", Comma, false, 0, false},
		{"1,234 2.5", Comma, false, CommaMark, false},
		{"1.234 2,5", Semicolon, false, PointMark, false},
		{"1.234 56", Comma, false, 0, false},
		{"1,234 56", Semicolon, false, 0, false},
		{"1,234 5,678", Tab, false, 0, false},
		{"1,234 5,678", Tab, true, 0, true},
		{"1,234 56", Tab, false, 0, true},
		{"1,234 5.678", Tab, false, 0, true},
	} {
		var notation Notation
		for _, cell := range strings.Fields(tt.cells) {
			n, _ := ParseNumber(cell)
			notation.Observe(n, cell, 7)
		}
		got, err := notation.Thousands(tt.separator, tt.wholeExpected)
		if got != tt.thousands || (err != nil) != tt.ambiguous || err != nil && !strings.HasPrefix(err.Error(), "line 7:") {
			t.Errorf("%+v gave %q, %v", tt, got, err)
		}
	}
}

func FuzzParseNumber(f *testing.F) {
	for _, tt := range numberTests {
		f.Add(tt.cell)
	}
	f.Fuzz(func(t *testing.T, cell string) {
		n, ok := ParseNumber(cell)
		if !ok {
			return
		}
		if plain, err := strconv.ParseFloat(cell, 64); math.IsNaN(n.Value) || math.IsInf(n.Value, 0) || err == nil && plain != n.Value {
			t.Fatalf("%q gave %v", cell, n.Value)
		}
	})
}
