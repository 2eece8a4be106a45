package region

import (
	"bufio"
	"errors"
	"fmt"
	"io"

	"github.com/michord/michord/internal/formats/table"
	"github.com/michord/michord/placelab"
)

// columns are in the order of a record's fields. A GIS saves points as X and Y,
// and beside an address "id" only numbers the rows.
var columns = []table.Column{
	{Names: []string{"bssid", "mac", "id"}},
	{Names: []string{"lat", "latitude", "y"}},
	{Names: []string{"lon", "longitude", "lng", "x"}},
	{Names: []string{"spread"}, Units: []string{"m"}, Optional: true},
	{Names: []string{"readings"}, Optional: true},
}

func readCSV(text *bufio.Reader, each func(placelab.Beacon) error) (table.Skips, error) {
	rows := table.NewReader(text)
	records, err := rows.Records(columns...)
	// Do not quote the supposed header in the error. It may be a row of data, with a network's
	// name in it.
	if missing, ok := errors.AsType[*table.MissingColumnsError](err); ok {
		return nil, fmt.Errorf("line %d: the header does not have all of id, lat and lon: use a file that michord beacons fetch wrote", missing.Header.Line)
	} else if err != nil {
		return nil, err
	}
	for {
		row, err := records.Next()
		if errors.Is(err, io.EOF) {
			return rows.Skips, nil
		} else if err != nil {
			return rows.Skips, err
		}
		cell := func(column int) string { return row.Cell(records.CellIndex(column)) }
		b, reason := record{id: cell(0), lat: cell(1), lon: cell(2), spread: cell(3), readings: cell(4)}.beacon()
		if reason != "" {
			rows.Skips.Add(row.Line, reason)
		} else if err := each(b); err != nil {
			return rows.Skips, err
		}
	}
}
