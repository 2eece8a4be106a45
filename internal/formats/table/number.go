package table

import (
	"cmp"
	"fmt"
	"math"
	"strconv"
	"strings"
)

// Mark is a point or a comma inside a number. The zero Mark is neither.
type Mark byte

// The two marks.
const (
	PointMark Mark = '.'
	CommaMark Mark = ','
)

func (m Mark) other() Mark {
	if m == PointMark {
		return CommaMark
	}
	return PointMark
}

// Number is the value of a cell.
type Number struct {
	Value float64
	// Doubt is the mark of an ambiguous cell such as "1,234", where it could mark decimals or
	// group thousands. Value treats it as a decimal mark, and so is a thousand times too small if
	// [Notation.Thousands] returns that mark.
	Doubt Mark

	decimal Mark // what this cell proves the table's decimal mark to be
}

// ParseNumber reads a finite number with a decimal point or comma, and perhaps
// a sign, an exponent and grouped thousands.
func ParseNumber(cell string) (Number, bool) {
	sign := ""
	for _, s := range []string{"-", "\u2212", "+"} {
		if rest, ok := strings.CutPrefix(cell, s); ok {
			if cell = rest; s != "+" {
				sign = "-"
			}
			break
		}
	}
	exponent := ""
	if i := strings.IndexAny(cell, "eE"); i >= 0 {
		cell, exponent = cell[:i], cell[i:]
	}

	var n Number
	whole, fraction := cell, ""
	if i := strings.LastIndexAny(cell, ".,"); i >= 0 {
		if mark := Mark(cell[i]); strings.IndexByte(cell, cell[i]) < i {
			n.decimal = mark.other() // a repeated mark can only group
		} else {
			n.decimal, whole, fraction = mark, cell[:i], cell[i+1:]
			if mark == CommaMark && (whole == "" || fraction == "") {
				return Number{}, false // a separator left on a number
			}
		}
	}
	if !allDigits(whole) {
		var ok bool
		if whole, ok = ungroup(whole); !ok {
			return Number{}, false
		}
	} else if len(fraction) == 3 && exponent == "" && leadsGroups(whole) {
		n.Doubt, n.decimal = n.decimal, 0
	}
	if !allDigits(fraction) || strings.Contains(exponent, "_") {
		return Number{}, false
	}
	var err error
	n.Value, err = strconv.ParseFloat(sign+whole+"."+fraction+exponent, 64)
	return n, err == nil
}

// Resolve returns n's value. If n is ambiguous, it takes the decimal mark from small: a number
// from the same table that cannot be in the thousands, such as a latitude.
func (n Number) Resolve(small Number) float64 {
	if mark := cmp.Or(small.decimal, small.Doubt); n.Doubt != 0 && mark == n.Doubt.other() {
		return math.Round(n.Value * 1000)
	}
	return n.Value
}

// ParseDegrees reads a latitude or a longitude in decimal degrees, perhaps
// followed by a degree sign and a compass point.
func ParseDegrees(cell string) (Number, bool) {
	digits := strings.TrimRight(cell, "NSEWnsew°º ")
	n, ok := ParseNumber(digits)
	if strings.ContainsAny(cell[len(digits):], "SWsw") {
		n.Value = -math.Abs(n.Value)
	}
	return n, ok
}

func allDigits(s string) bool {
	return !strings.ContainsFunc(s, func(r rune) bool { return r < '0' || r > '9' })
}

// leadsGroups reports whether s could be the first group of a number with grouped thousands.
func leadsGroups(s string) bool { return len(s) >= 1 && len(s) <= 3 && s[0] != '0' && allDigits(s) }

// ungroup removes the marks from "1,234,567". It stops at three groups, since
// four are more likely an IP address.
func ungroup(s string) (string, bool) {
	for _, mark := range []string{",", ".", " ", "\u00a0", "\u202f", "\u2009", "'", "\u2019"} {
		if !strings.Contains(s, mark) {
			continue
		}
		groups := strings.SplitN(s, mark, 3)
		for _, g := range groups[1:] {
			if len(g) != 3 || !allDigits(g) {
				return "", false
			}
		}
		return strings.Join(groups, ""), leadsGroups(groups[0])
	}
	return "", false
}

// Notation infers from a table's unambiguous numbers how to read its ambiguous ones. The zero
// Notation has seen no numbers.
type Notation struct {
	point, comma markEvidence
	whole        bool // some number but 0 has no mark at all
}

// markEvidence is what a table has shown about one mark. decimal means that some cell uses it
// as a decimal mark.
type markEvidence struct {
	decimal bool
	// line and cell are the first cell in which the mark is ambiguous, if line is not 0.
	line int
	cell string
}

func (t *Notation) of(m Mark) *markEvidence {
	if m == PointMark {
		return &t.point
	}
	return &t.comma
}

// Observe notes n, which was parsed from cell on the given line.
func (t *Notation) Observe(n Number, cell string, line int) {
	switch {
	case n.decimal != 0:
		t.of(n.decimal).decimal = true
	case n.Doubt == 0:
		t.whole = t.whole || n.Value > 0
	case t.of(n.Doubt).line == 0:
		e := t.of(n.Doubt)
		e.line, e.cell = line, cell
	}
}

// Thousands returns the mark, if any, that groups thousands in the ambiguous numbers of a
// table whose separator is s. It fails if the table gives too little evidence. wholeExpected
// says that the quantity is seldom written with a fraction.
func (t *Notation) Thousands(s Separator, wholeExpected bool) (Mark, error) {
	// Spreadsheets turn to semicolons where the comma is the decimal mark.
	customary := PointMark
	if s == Semicolon {
		customary = CommaMark
	}
	var thousands Mark
	for _, m := range []Mark{PointMark, CommaMark} {
		this, other := t.of(m), t.of(m.other())
		switch {
		case this.line == 0, this.decimal && !other.decimal:
		case other.decimal && !this.decimal:
			thousands = m
		case !this.decimal && other.line == 0 && (m == customary || !t.whole && !wholeExpected):
		default:
			return 0, fmt.Errorf("line %d: the %q in %q could mark decimals or thousands: save the numbers with decimal points and no thousands separators",
				this.line, string(rune(m)), this.cell)
		}
	}
	return thousands, nil
}
