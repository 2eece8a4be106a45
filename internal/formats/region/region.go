// Package region writes and reads the beacons of a fetched region, as CSV or
// GeoJSON, so that a device can find its position without revealing it.
//
// Both directions stream, and numbers keep all their digits: a position that is
// found from a file is the one that the ring would have given.
package region

import (
	"path/filepath"
	"strings"

	"github.com/michord/michord"
)

// Format is a way to write a region.
type Format string

// The formats.
const (
	// CSV has the columns id, lat, lon, spread and readings.
	CSV Format = "csv"
	// GeoJSON is a FeatureCollection of points, with the other columns as properties.
	GeoJSON Format = "geojson"
)

// ParseFormat reads a format's name, in any case.
func ParseFormat(name string) (Format, error) {
	if format := Format(strings.ToLower(name)); format == CSV || format == GeoJSON {
		return format, nil
	}
	return "", michord.ErrInvalid.Errorf("%.40q is not a format for a region: use %s or %s", name, CSV, GeoJSON)
}

// FormatOf is the format that a file's name suggests: CSV, unless it ends in
// .geojson or .json.
func FormatOf(path string) Format {
	if ext := strings.ToLower(filepath.Ext(path)); ext == ".geojson" || ext == ".json" {
		return GeoJSON
	}
	return CSV
}
