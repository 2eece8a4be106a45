package wardrive

import (
	"math"
	"regexp"
	"strings"

	"github.com/michord/michord/internal/formats/ichnaea"
	"github.com/michord/michord/internal/formats/table"
)

// fits rests on positions having fractions and signals none, which no longer
// holds when a row's cells slip to either side.
func (s *sheet) fits(row table.Row) bool {
	lat, lon := s.cell(row, latColumn), s.cell(row, lonColumn)
	p, reason := readPosition(lat, lon)
	if _, flaw := s.beacon(row, p); flaw == ichnaea.BadAddress || s.signalHasFraction(row, p) {
		return false
	}
	if reason == ichnaea.NoFix {
		return strings.HasPrefix(lat, "0") && strings.HasPrefix(lon, "0")
	}
	return reason == "" && decimals(lat) > 0 && decimals(lon) > 0
}

func (s *sheet) signalHasFraction(row table.Row, p position) bool {
	signal := p.quantity(s.cell(row, signalColumn))
	return signal != math.Trunc(signal)
}

// damage finds the broken rows that would otherwise pass for sound ones with a
// wrong position. reason is what is wrong with the row's beacon.
func (s *sheet) damage(row table.Row, p position, reason table.Reason) table.Reason {
	switch {
	case row.Unterminated && s.endsEarly(row, reason):
		return table.CutShort
	case s.nameHoldsRow(row):
		return runTogether
	case len(row.Cells) < len(s.records.Header().Filled()) && s.signalHasFraction(row, p):
		return table.TooFewCells // the latitude has slipped into the signal's place
	}
	return ""
}

// rowPart matches an address or a cell's key.
var rowPart = regexp.MustCompile(`(?:[[:xdigit:]]{2}[:-]){5}[[:xdigit:]]{2}|\d{5}_\d+_\d`)

// nameHoldsRow spares the many networks that are named after their own address:
// those names have no separator in them.
func (s *sheet) nameHoldsRow(row table.Row) bool {
	name := s.cell(row, nameColumn)
	divided := strings.Contains(name, "\n") || s.separator != table.Spaces && strings.IndexByte(name, byte(s.separator)) >= 0
	return divided && rowPart.MatchString(name)
}

// endsEarly reports whether a file's last row, which has no line end, was cut
// inside its last cell.
func (s *sheet) endsEarly(row table.Row, reason table.Reason) bool {
	switch last := len(row.Cells) - 1; last {
	case s.records.Place(int(latColumn)):
		return lacksDecimals(row.Cell(last), s.cell(row, lonColumn), s.previous.Cell(last))
	case s.records.Place(int(lonColumn)):
		return lacksDecimals(row.Cell(last), s.cell(row, latColumn), s.previous.Cell(last))
	case s.records.Place(int(typeColumn)):
		return reason == unknownRadio || row.Cell(last) == "" && s.previous.Cell(last) != ""
	case s.records.Place(int(addressColumn)):
		return reason != ""
	}
	return false
}

// lacksDecimals reports whether a coordinate is much shorter than both the one
// beside it and any above it. One decimal fewer is usually a dropped zero.
func lacksDecimals(cell, beside, above string) bool {
	// Four decimals place a beacon within about ten metres, so such a cut is harmless.
	const enough = 4
	has, usual := decimals(cell), decimals(beside)
	if above != "" {
		usual = min(usual, decimals(above))
	}
	return has < enough && (has < usual-1 || has == 0 && usual > 0)
}

// decimals counts what follows a number's decimal mark.
func decimals(cell string) int {
	if i := strings.LastIndexAny(cell, ".,"); i >= 0 {
		return len(cell) - i - 1
	}
	return 0
}
