package wardrive

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/michord/michord/internal/formats/ichnaea"
	"github.com/michord/michord/internal/formats/table"
	"github.com/michord/michord/placelab"
)

// tableReader reads WiGLE CSV, OpenCellID CSV, or a table of known positions.
type tableReader struct {
	records   *table.Records
	separator table.Separator
	previous  table.Row // the last that was accepted
}

func readTable(text io.Reader, out *scanBuilder) (Format, table.Skips, error) {
	rows := table.NewReader(text)
	s, err := openTable(rows)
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
		// Compare the times as text, since all the ambiguous ones parse as zero.
		if reading.Surveyed || out.open == nil || out.open.At != reading.At || s.cell(row, timeColumn) != s.cell(s.previous, timeColumn) {
			out.begin(reading.At)
		}
		out.add(reading)
		s.previous = row
	}
	return format, rows.Skips, nil
}

const formatsRead = "a beacon file is WiGLE CSV, a Place Lab log, OpenCellID CSV, geosubmit JSON, or a table with a header such as bssid,lat,lon"

func openTable(rows *table.Reader) (*tableReader, error) {
	records, err := rows.Records(columns...)
	switch missing, headless := errors.AsType[*table.MissingColumnsError](err); {
	case headless && isBareOpenCellID(rows):
		records = rows.RecordsUnder(openCellIDHeadings, columns...)
	case headless:
		// Do not quote the supposed header in the error. It may be a row of data, with a network's
		// name in it.
		return nil, fmt.Errorf("line %d: no column is headed %s: %s", missing.Header.Line, strings.Join(missing.Headings, " or "), formatsRead)
	case err != nil:
		return nil, err
	}
	s := &tableReader{records: records, separator: rows.Separator()}
	if !s.has(addressColumn) && !s.hasCells() {
		return nil, fmt.Errorf(`line %d: no column is headed "bssid" or "mac", nor are there "mcc", "net", "area" and "cell": %s`, s.records.Header().Line, formatsRead)
	}
	s.records.Fits = s.fits
	s.records.IsTitle = func(row table.Row) bool { return strings.HasPrefix(row.Cell(0), "WigleWifi-") }
	return s, nil
}

func (s *tableReader) has(c column) bool { return s.records.CellIndex(int(c)) >= 0 }

func (s *tableReader) cell(row table.Row, c column) string {
	return row.Cell(s.records.CellIndex(int(c)))
}

func (s *tableReader) hasCells() bool {
	return s.has(mccColumn) && s.has(mncColumn) && s.has(areaColumn) && s.has(cellColumn)
}

// surveyed reports whether the positions are the beacons' own. A column of signals, or WiGLE's
// word "current", shows that they are the receiver's.
func (s *tableReader) surveyed() bool {
	return !s.has(signalColumn) && !strings.HasPrefix(strings.ToLower(s.cell(s.records.Header(), latColumn)), "current")
}

func (s *tableReader) format() Format {
	switch {
	case s.hasCells():
		return OpenCellID
	case s.surveyed():
		return Positions
	}
	return WiGLE
}

// optsOut reports whether the network's name opts out. It checks each piece of the name, since
// surplus cells of a later column may have been joined to it.
func (s *tableReader) optsOut(row table.Row) bool {
	return slices.ContainsFunc(strings.Split(s.cell(row, nameColumn), string(rune(s.separator))), ichnaea.OptsOut)
}

// read returns a row's reading, or the reason why the row is skipped.
func (s *tableReader) read(row table.Row) (placelab.Reading, table.Reason) {
	if s.optsOut(row) {
		return placelab.Reading{}, ichnaea.OptedOut
	}
	p, problem := readPosition(s.cell(row, latColumn), s.cell(row, lonColumn))
	id, reason := s.beacon(row, p)
	if damage := s.damage(row, p, reason); damage != "" {
		return placelab.Reading{}, damage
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
	} else if problem == "" {
		problem = ichnaea.CheckFix(reading.At, reading.Accuracy)
	}
	return reading, cmp.Or(reason, problem)
}

func (s *tableReader) beacon(row table.Row, p position) (placelab.ID, table.Reason) {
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
		return "", unknownRadio
	case radio == placelab.Cell, !known && strings.Contains(address, "_"):
		return wigleCellID(address)
	}
	return ichnaea.AddressID(radio, address)
}
