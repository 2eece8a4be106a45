package wardrive

import (
	"math"
	"regexp"
	"strings"

	"github.com/michord/michord/internal/formats/ichnaea"
	"github.com/michord/michord/internal/formats/table"
)

// fits reports whether a row's cells look right for their headings. It relies on positions
// having fractions and signals having none, which stops being true when cells are shifted
// either way.
func (s *tableReader) fits(row table.Row) bool {
	lat, lon := s.cell(row, latColumn), s.cell(row, lonColumn)
	p, reason := readPosition(lat, lon)
	if _, problem := s.beacon(row, p); problem == ichnaea.BadAddress || s.signalHasFraction(row, p) {
		return false
	}
	if reason == ichnaea.NoFix {
		return strings.HasPrefix(lat, "0") && strings.HasPrefix(lon, "0")
	}
	return reason == "" && decimals(lat) > 0 && decimals(lon) > 0
}

func (s *tableReader) signalHasFraction(row table.Row, p position) bool {
	signal := p.quantity(s.cell(row, signalColumn))
	return signal != math.Trunc(signal)
}

// damage returns a reason for a broken row that would otherwise be accepted with a wrong
// position. reason is what is wrong with the row's beacon, if anything.
func (s *tableReader) damage(row table.Row, p position, reason table.Reason) table.Reason {
	switch {
	case row.Unterminated && s.endsEarly(row, reason):
		return table.CutShort
	case s.nameHoldsRow(row):
		return runTogether
	case len(row.Cells) < len(s.records.Header().Filled()) && s.signalHasFraction(row, p):
		// A cell is missing, and the latitude has moved into the signal's column.
		return table.TooFewCells
	}
	return ""
}

// rowPart matches an address or a cell's key.
var rowPart = regexp.MustCompile(`(?:[[:xdigit:]]{2}[:-]){5}[[:xdigit:]]{2}|\d{5}_\d+_\d`)

// nameHoldsRow reports whether the network's name has swallowed part of another row. Many
// networks are named after their own address, so the name must also contain a separator.
func (s *tableReader) nameHoldsRow(row table.Row) bool {
	name := s.cell(row, nameColumn)
	divided := strings.Contains(name, "\n") || s.separator != table.Spaces && strings.IndexByte(name, byte(s.separator)) >= 0
	return divided && rowPart.MatchString(name)
}

// endsEarly reports whether a file's last row, which has no line end, was cut
// inside its last cell.
func (s *tableReader) endsEarly(row table.Row, reason table.Reason) bool {
	switch last := len(row.Cells) - 1; last {
	case s.records.CellIndex(int(latColumn)):
		return lacksDecimals(row.Cell(last), s.cell(row, lonColumn), s.previous.Cell(last))
	case s.records.CellIndex(int(lonColumn)):
		return lacksDecimals(row.Cell(last), s.cell(row, latColumn), s.previous.Cell(last))
	case s.records.CellIndex(int(typeColumn)):
		return reason == unknownRadio || row.Cell(last) == "" && s.previous.Cell(last) != ""
	case s.records.CellIndex(int(addressColumn)):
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
