package wardrive

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"math"
	"strings"

	"github.com/michord/michord/internal/ichnaea"
	"github.com/michord/michord/internal/table"
	"github.com/michord/michord/placelab"
)

// sheet reads a table of any of the three kinds.
type sheet struct {
	records  *table.Records
	previous table.Row // the last that was accepted
}

func readSheet(text io.Reader, headless bool, out *scans) (Format, table.Skips, error) {
	rows := table.NewReader(text)
	s, err := openSheet(rows, headless)
	if err != nil {
		return "", nil, err
	}
	format := s.format()
	for out.err == nil {
		row, err := s.records.Next()
		if errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return format, rows.Skips, err
		}
		reading, reason := s.read(row)
		if reason != "" {
			rows.Skips.Add(row.Line, reason)
			continue
		}
		// The times are compared as written, since doubtful ones are all zero.
		if reading.Surveyed || out.open == nil || out.open.At != reading.At || s.cell(row, timeColumn) != s.cell(s.previous, timeColumn) {
			out.begin(reading.At)
		}
		out.add(reading)
		s.previous = row
	}
	return format, rows.Skips, nil
}

const formatsRead = "a beacon file is WiGLE CSV, a Place Lab log, OpenCellID CSV, geosubmit JSON, or a table with a header such as bssid,lat,lon"

func openSheet(rows *table.Reader, headless bool) (*sheet, error) {
	s := &sheet{}
	var err error
	if headless {
		s.records = rows.RecordsUnder(openCellIDHeadings, columns...)
	} else if s.records, err = rows.Records(columns...); err != nil {
		// What was taken for the header may be a row, with a network's name in it.
		if lacking, ok := errors.AsType[*table.LackingError](err); ok {
			err = fmt.Errorf("line %d: no column is headed %s: %s", lacking.Header.Line, strings.Join(lacking.Headings, " or "), formatsRead)
		}
		return nil, err
	}
	if !s.has(addressColumn) && !s.hasCells() {
		return nil, fmt.Errorf(`line %d: no column is headed "bssid" or "mac", nor are there "mcc", "net", "area" and "cell": %s`, s.records.Header().Line, formatsRead)
	}
	s.records.Fits = s.fits
	s.records.IsTitle = func(row table.Row) bool { return strings.HasPrefix(row.Cell(0), "WigleWifi-") }
	return s, nil
}

func (s *sheet) has(c column) bool { return s.records.Place(int(c)) >= 0 }

func (s *sheet) cell(row table.Row, c column) string { return row.Cell(s.records.Place(int(c))) }

func (s *sheet) hasCells() bool {
	return s.has(mccColumn) && s.has(mncColumn) && s.has(areaColumn) && s.has(cellColumn)
}

// surveyed reports whether the positions are the beacons' own. A signal, or
// WiGLE's word "current", shows that they are the listener's.
func (s *sheet) surveyed() bool {
	return !s.has(signalColumn) && !strings.HasPrefix(strings.ToLower(s.cell(s.records.Header(), latColumn)), "current")
}

func (s *sheet) format() Format {
	switch {
	case s.hasCells():
		return OpenCellID
	case s.surveyed():
		return Positions
	}
	return WiGLE
}

// fits rests on positions having fractions and signals none, which no longer
// holds when a row's cells slip to either side.
func (s *sheet) fits(row table.Row) bool {
	p, reason := readPosition(s.cell(row, latColumn), s.cell(row, lonColumn))
	if signal := p.quantity(s.cell(row, signalColumn)); signal != math.Trunc(signal) {
		return false
	}
	if _, flaw := s.beacon(row, p); flaw == ichnaea.BadAddress {
		return false
	}
	if reason == ichnaea.NoFix {
		return strings.HasPrefix(s.cell(row, latColumn), "0") && strings.HasPrefix(s.cell(row, lonColumn), "0")
	}
	return reason == "" && decimals(s.cell(row, latColumn)) > 0 && decimals(s.cell(row, lonColumn)) > 0
}

// decimals counts what follows a number's decimal mark.
func decimals(cell string) int {
	if i := strings.LastIndexAny(cell, ".,"); i >= 0 {
		return len(cell) - i - 1
	}
	return 0
}

// read gives a reason where the row teaches nothing.
func (s *sheet) read(row table.Row) (placelab.Reading, table.Reason) {
	if ichnaea.OptsOut(s.cell(row, nameColumn)) {
		return placelab.Reading{}, ichnaea.OptedOut
	}
	p, flaw := readPosition(s.cell(row, latColumn), s.cell(row, lonColumn))
	id, reason := s.beacon(row, p)
	if row.Unterminated && s.endsEarly(row, reason) {
		return placelab.Reading{}, table.CutShort
	}
	reading := placelab.Reading{
		Beacon:   id,
		At:       p.Location,
		Surveyed: s.surveyed(),
		Accuracy: max(p.quantity(s.cell(row, accuracyColumn)), 0),
		Signal:   ichnaea.Signal(p.quantity(s.cell(row, signalColumn))),
		Time:     table.ParseTime(s.cell(row, timeColumn)),
	}
	if reading.Surveyed {
		reading.Accuracy = cmp.Or(max(p.quantity(s.cell(row, rangeColumn)), 0), reading.Accuracy)
	} else if flaw == "" {
		flaw = ichnaea.JudgeFix(reading.At, reading.Accuracy)
	}
	return reading, cmp.Or(reason, flaw)
}

// endsEarly reports whether a file's last row, which has no line end, was cut
// inside its last cell. reason is what is wrong with its beacon.
func (s *sheet) endsEarly(row table.Row, reason table.Reason) bool {
	// Four decimals place a beacon within about ten metres, so such a cut is harmless.
	const enough = 4
	switch last := len(row.Cells) - 1; last {
	case s.records.Place(int(latColumn)), s.records.Place(int(lonColumn)):
		return decimals(row.Cell(last)) < enough && decimals(s.previous.Cell(last)) > enough
	case s.records.Place(int(typeColumn)):
		return reason == UnknownRadio || row.Cell(last) == "" && s.previous.Cell(last) != ""
	case s.records.Place(int(addressColumn)):
		return reason != ""
	}
	return false
}

func (s *sheet) beacon(row table.Row, p position) (placelab.ID, table.Reason) {
	address, kind := s.cell(row, addressColumn), s.cell(row, typeColumn)
	radio, known := radioNamed(kind)
	if s.hasCells() && (s.cell(row, cellColumn) != "" || address == "") {
		return p.cellID(s.cell(row, mccColumn), s.cell(row, mncColumn), s.cell(row, areaColumn), s.cell(row, cellColumn))
	}
	switch prefix, _, _ := strings.Cut(address, ":"); placelab.Radio(prefix) {
	case placelab.WiFi, placelab.Bluetooth, placelab.Cell: // as in a fetched region
		if id, err := placelab.ParseID(address); err == nil {
			return id, ""
		}
	}
	switch {
	// In a table of positions "type" may mean anything, such as "indoor".
	case !known && kind != "" && !s.surveyed():
		return "", UnknownRadio
	case radio == placelab.Cell, !known && strings.Contains(address, "_"):
		return wigleCellID(address)
	}
	return ichnaea.AddressID(radio, address)
}
