package region

import (
	"cmp"
	"io"
	"math"
	"strings"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/formats/table"
	"github.com/michord/michord/internal/sphere"
	"github.com/michord/michord/placelab"
)

// The reasons why a row is skipped, besides those of package table.
const (
	badID       table.Reason = "invalid id"
	badPosition table.Reason = "invalid position"
	badNumber   table.Reason = "invalid spread or readings"
	notAPoint   table.Reason = "not a point"
)

// Read calls each with the beacons of a region in either format, even after another program
// has saved the file again. A missing spread is 0, and a missing count of readings is 1. An
// error from each is returned as it is, and one from r is wrapped. Any other is
// [michord.ErrInvalid].
func Read(r io.Reader, each func(placelab.Beacon) error) (table.Skips, error) {
	src := table.NewSource(r)
	text, err := table.Decode(src, table.NoLimit)
	if err != nil {
		return nil, src.Classify(err)
	}
	read := readCSV
	if table.IsJSON(text) {
		read = readGeoJSON
	}
	var callerErr error
	skips, err := read(text, func(b placelab.Beacon) error {
		callerErr = each(b)
		return callerErr
	})
	if callerErr != nil {
		return skips, callerErr
	}
	return skips, src.Classify(err)
}

// record is the text of a beacon's fields, from either format.
type record struct{ id, lat, lon, spread, readings string }

// beacon parses the record, or returns the reason why it is invalid.
func (r record) beacon() (placelab.Beacon, table.Reason) {
	id, err := placelab.ParseID(strings.ToLower(r.id))
	if err != nil {
		// In a list that a user keeps, a bare address is an access point.
		if id, err = placelab.WiFiID(r.id); err != nil {
			return placelab.Beacon{}, badID
		}
	}
	lat, latOK := table.ParseDegrees(r.lat)
	lon, lonOK := table.ParseDegrees(r.lon)
	b := placelab.Beacon{ID: id, Location: michord.Location{Lat: lat.Value, Lon: lon.Value}}
	if !latOK || !lonOK || !sphere.Valid(b.Location) {
		return placelab.Beacon{}, badPosition
	}
	spread, spreadOK := table.ParseNumber(cmp.Or(r.spread, "0"))
	count, countOK := table.ParseNumber(cmp.Or(r.readings, "1"))
	readings := count.Resolve(lat)
	if !spreadOK || spread.Value < 0 || !countOK || readings < 0 || readings > math.MaxInt32 || readings != math.Trunc(readings) {
		return placelab.Beacon{}, badNumber
	}
	b.Spread, b.Readings = spread.Resolve(lat), int(readings)
	return b, ""
}
