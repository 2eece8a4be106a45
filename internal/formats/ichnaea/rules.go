// Package ichnaea reads and writes the documents of the geolocation protocol of
// Mozilla's Ichnaea, which geoclue, Firefox and NeoStumbler speak. Package
// gateway does the HTTP.
//
// It also holds the protocol's rules on what may be learned from a report, which
// apply to war drivers' files as well. Network names are looked at, to honour
// opt-outs, and are never returned.
package ichnaea

import (
	"math"
	"strings"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/formats/table"
	"github.com/michord/michord/internal/sphere"
	"github.com/michord/michord/placelab"
)

// The reasons why a beacon's entry in a report, or a row of a file, is skipped.
const (
	OptedOut    table.Reason = "opted out"
	NoFix       table.Reason = "no fix"
	poorFix     table.Reason = "fix worse than 200 m"
	BadPosition table.Reason = "invalid position"
	BadAddress  table.Reason = "invalid address"
	BadCell     table.Reason = "invalid cell"
	noBeacon    table.Reason = "no beacon"
	Malformed   table.Reason = "malformed"
)

// OptsOut reports whether a network's name asks for it to be left off maps.
func OptsOut(name string) bool {
	// Android puts quotes around a name, and C programs pad it with NULs.
	name = strings.ToLower(strings.TrimRight(name, "\"\x00 \t"))
	return strings.HasSuffix(name, "_nomap") || strings.Contains(name, "_optout")
}

// CheckFix returns the reason why a GPS fix with the given error, in metres, is unusable. For
// a usable fix it returns the empty reason.
func CheckFix(at michord.Location, accuracy float64) table.Reason {
	switch {
	case at == michord.Location{}:
		return NoFix
	case !sphere.Valid(at):
		return BadPosition
	case accuracy > placelab.WorstAccuracy:
		return poorFix
	}
	return ""
}

// Signal rounds a strength in dBm. It returns zero, for unknown, if no radio could have
// measured the value. Some clients send percentages, or the largest integer.
func Signal(dBm float64) int {
	const weakest = -160
	if weakest <= dBm && dBm < 0 {
		return int(math.Round(dBm))
	}
	return 0
}

// CellID is [placelab.CellID] for codes that were parsed as floats. It returns a reason if
// they name no cell.
func CellID(mcc, mnc, area, cell float64) (placelab.ID, table.Reason) {
	for _, code := range []float64{mcc, mnc, area, cell} {
		if code != math.Trunc(code) || math.Abs(code) > 1<<53 {
			return "", BadCell
		}
	}
	id, err := placelab.CellID(int64(mcc), int64(mnc), int64(area), int64(cell))
	if err != nil {
		return "", BadCell
	}
	return id, ""
}

// AddressID returns the ID of the Bluetooth beacon or, for any other radio, the access point
// with that address. It returns a reason if the address is invalid.
func AddressID(radio placelab.Radio, address string) (placelab.ID, table.Reason) {
	parse := placelab.WiFiID
	if radio == placelab.Bluetooth {
		parse = placelab.BluetoothID
	}
	id, err := parse(address)
	if err != nil {
		return "", BadAddress
	}
	return id, ""
}
