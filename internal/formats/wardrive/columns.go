package wardrive

import (
	"strings"

	"github.com/michord/michord/internal/formats/table"
	"github.com/michord/michord/placelab"
)

// column is an index into columns.
type column int

const (
	latColumn column = iota
	lonColumn
	addressColumn
	nameColumn
	typeColumn
	timeColumn
	signalColumn
	accuracyColumn
	rangeColumn
	mccColumn
	mncColumn
	areaColumn
	cellColumn
)

// columns lists the columns of every kind of table. The ones that a table has show which kind
// it is.
var columns = []table.Column{
	latColumn:      {Names: []string{"latitude", "CurrentLatitude", "lat", "trilat", "best lat", "gps best lat", "gps lat", "gps latitude", "avg lat", "last lat", "y"}, Units: degrees},
	lonColumn:      {Names: []string{"longitude", "CurrentLongitude", "lon", "lng", "long", "trilong", "best lon", "gps best lon", "gps lon", "gps lng", "gps longitude", "avg lon", "last lon", "x"}, Units: degrees},
	addressColumn:  optional(nil, "bssid", "mac", "mac address", "mac addr", "ap mac", "netid", "devmac", "hwaddr", "address", "addr", "beacon", "ap", "key", "id"),
	nameColumn:     {Names: []string{"ssid", "essid", "network name", "name"}, Optional: true, FreeText: true},
	typeColumn:     optional(nil, "type", "radio", "radio type"),
	timeColumn:     optional([]string{"utc"}, "FirstSeen", "timestamp", "time", "date time", "measured", "measured at", "updated", "last seen", "last time", "date"),
	signalColumn:   optional([]string{"dbm"}, "rssi", "signal", "signal strength", "signal level", "dbm"),
	accuracyColumn: optional(metres, "accuracy", "location accuracy", "gps accuracy"),
	rangeColumn:    optional(metres, "range", "radius"),
	mccColumn:      optional(nil, "mcc", "mobileCountryCode"),
	mncColumn:      optional(nil, "mnc", "net", "mobileNetworkCode"),
	areaColumn:     optional(nil, "lac", "area", "tac", "locationAreaCode"),
	cellColumn:     optional(nil, "cell", "cell id", "cid"),
}

var (
	degrees = []string{"deg", "degrees", "°", "wgs84"}
	metres  = []string{"meters", "metres", "m"}
)

func optional(units []string, names ...string) table.Column {
	return table.Column{Names: names, Units: units, Optional: true}
}

var openCellIDHeadings = strings.Split("radio,mcc,net,area,cell,unit,lon,lat,range,samples,changeable,created,updated,averageSignal", ",")

// isBareOpenCellID recognizes OpenCellID's files for single countries, which come without a
// header. It requires the exact width, since in any other row the columns are unknown.
func isBareOpenCellID(rows *table.Reader) bool {
	for row := range rows.Sample() {
		radio, _ := radioNamed(row.Cell(0))
		p, _ := readPosition(row.Cell(7), row.Cell(6))
		_, problem := p.cellID(row.Cell(1), row.Cell(2), row.Cell(3), row.Cell(4))
		if width := len(openCellIDHeadings); radio == placelab.Cell && problem == "" && len(row.Cells) >= width && len(row.Filled()) <= width {
			return true
		}
	}
	return false
}
