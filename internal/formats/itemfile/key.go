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

// key reads a row's key, or gives a reason why it has none. An error means that
// the whole table is in doubt.
func (rd *reader) key(cell func(column int) string, s table.Separator) (rangeindex.Key, table.Reason, error) {
	switch {
	case rd.spec.Key == rangeindex.Geo:
		key, flaw := readPlace(cell(latColumn), cell(lonColumn))
		return key, flaw, nil
	case cell(keyColumn) == "":
		return rangeindex.Key{}, noKey, nil
	case rd.spec.Key == rangeindex.String:
		return rangeindex.StringKey(cell(keyColumn)), "", nil
	}
	n, flaw, err := readWhole(cell(keyColumn), rd.layout.DecimalMark, s)
	return rangeindex.IntKey(n), flaw, err
}

func readPlace(latCell, lonCell string) (rangeindex.Key, table.Reason) {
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
	// inGroups leaves out points, with which four groups may be an IP address.
	inGroups = regexp.MustCompile(`^[-+]?[1-9]\d{0,2}(?:[,'’ \x{a0}\x{202f}\x{2009}]\d{3}){2,}$`)
	// longWithZeros may have more digits than a float64, and is in no doubt.
	longWithZeros = regexp.MustCompile(`^([-+]?\d{4,})[.,]0+$`)
	// scientific is how a spreadsheet saves a long number, less its last digits.
	scientific = regexp.MustCompile(`[.,]\d+E\+\d\d$`)
)

// readWhole never rounds: a key that is off by one is another key.
func readWhole(cell string, decimal table.Mark, s table.Separator) (int64, table.Reason, error) {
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
		return 0, notWhole, nil
	}
	return int64(n.Value), "", nil
}
