package wardrive

import (
	"regexp"
	"strings"

	"github.com/michord/michord/internal/table"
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

// columns has those of every kind of table. Which are present shows the kind.
var columns = []table.Column{
	latColumn:      {Names: []string{"latitude", "CurrentLatitude", "lat", "trilat", "best lat", "gps lat", "gps latitude", "avg lat", "lat deg", "last lat", "y"}},
	lonColumn:      {Names: []string{"longitude", "CurrentLongitude", "lon", "lng", "long", "trilong", "best lon", "gps lon", "gps longitude", "avg lon", "lon deg", "last lon", "x"}},
	addressColumn:  optional("bssid", "mac", "mac address", "mac addr", "ap mac", "netid", "devmac", "hwaddr", "address", "addr", "beacon", "ap", "key", "id"),
	nameColumn:     {Names: []string{"ssid", "essid", "network name", "name"}, Optional: true, FreeText: true},
	typeColumn:     optional("type", "radio", "radio type"),
	timeColumn:     optional("FirstSeen", "timestamp", "time", "date time", "measured", "updated", "last seen", "last time", "date"),
	signalColumn:   optional("rssi", "signal", "signal strength", "signal dbm", "rssi dbm", "dbm"),
	accuracyColumn: optional("AccuracyMeters", "accuracy", "location accuracy"),
	rangeColumn:    optional("range", "radius"),
	mccColumn:      optional("mcc", "mobileCountryCode"),
	mncColumn:      optional("mnc", "net", "mobileNetworkCode"),
	areaColumn:     optional("lac", "area", "tac", "locationAreaCode"),
	cellColumn:     optional("cell", "cell id", "cid"),
}

func optional(names ...string) table.Column { return table.Column{Names: names, Optional: true} }

// OpenCellID's files for single countries come without their header.
var (
	bareOpenCellID     = regexp.MustCompile(`^\s*"?(?:GSM|UMTS|CDMA|LTE|NR)(?:[",;\t ]+\d+){4}[",;\t ]`)
	openCellIDHeadings = strings.Split("radio,mcc,net,area,cell,unit,lon,lat,range,samples,changeable,created,updated,averageSignal", ",")
)
