package itemfile

import (
	"fmt"
	"math"
	"regexp"
	"strconv"
	"strings"
	"unicode"

	"github.com/michord/michord/internal/formats/table"
	"github.com/michord/michord/internal/sphere"
	"github.com/michord/michord/rangeindex"
)

// key parses a row's key, or returns the reason why the row has none. An error means that the
// table's numbers are ambiguous, and ends the read.
func (rd *reader) key(cell func(column int) string, s table.Separator) (rangeindex.Key, table.Reason, error) {
	switch {
	case rd.spec.Key == rangeindex.Geo:
		key, problem := readLocation(cell(latColumn), cell(lonColumn))
		return key, problem, nil
	case cell(keyColumn) == "":
		return rangeindex.Key{}, noKey, nil
	case rd.spec.Key == rangeindex.String:
		return rangeindex.StringKey(cell(keyColumn)), "", nil
	}
	n, problem, err := readInteger(cell(keyColumn), rd.layout.DecimalMark, s)
	return rangeindex.IntKey(n), problem, err
}

func readLocation(latCell, lonCell string) (rangeindex.Key, table.Reason) {
	lat, latOK := table.ParseDegrees(latCell)
	lon, lonOK := table.ParseDegrees(lonCell)
	switch key := rangeindex.GeoKey(lat.Value, lon.Value); {
	case latOK && lonOK && sphere.Valid(key.Location()):
		return key, ""
	case strings.ContainsFunc(latCell+lonCell, unicode.IsDigit):
		return key, badPosition
	default:
		return key, noPosition // blank, or a word such as NaN
	}
}

var (
	// inGroups matches an integer with grouped thousands. It does not allow points, with which
	// four groups may be an IP address.
	inGroups = regexp.MustCompile(`^[-+]?[1-9]\d{0,2}(?:[,'’ \x{a0}\x{202f}\x{2009}]\d{3}){2,}$`)
	// longWithZeros matches an integer followed by a fraction of zeros. It may have more digits
	// than a float64 holds, and its mark cannot be a thousands separator.
	longWithZeros = regexp.MustCompile(`^([-+]?\d{4,})[.,]0+$`)
	// scientific matches the form in which a spreadsheet saves a long number, without its last
	// digits.
	scientific = regexp.MustCompile(`[.,]\d+E\+\d\d$`)
)

// readInteger parses an integer key. It never rounds, since a key that is off by one is a
// different key.
func readInteger(cell string, decimal table.Mark, s table.Separator) (int64, table.Reason, error) {
	if n, err := strconv.ParseInt(cell, 10, 64); err == nil {
		return n, "", nil
	}
	digits := strings.Replace(cell, "\u2212", "-", 1)
	if m := longWithZeros.FindStringSubmatch(digits); m != nil {
		digits = m[1]
	}
	if inGroups.MatchString(digits) {
		digits = strings.Map(func(r rune) rune {
			if r == '-' || unicode.IsDigit(r) {
				return r
			}
			return -1
		}, digits)
	}
	if n, err := strconv.ParseInt(digits, 10, 64); err == nil {
		return n, "", nil
	}

	n, ok := table.ParseNumber(cell)
	switch {
	case ok && scientific.MatchString(cell):
		return 0, rounded, nil
	case n.Doubt == 0, n.Doubt == decimal:
	case decimal != 0, n.Doubt == table.CommaMark && s != table.Semicolon:
		n.Value = math.Round(n.Value * 1000)
	default:
		return 0, "", fmt.Errorf(`the %q in the key %q could mark decimals or thousands: give --decimal-mark point or --decimal-mark comma`, string(rune(n.Doubt)), cell)
	}
	if !ok || n.Value != math.Trunc(n.Value) || math.Abs(n.Value) >= 1<<53 {
		return 0, notInteger, nil
	}
	return int64(n.Value), "", nil
}
