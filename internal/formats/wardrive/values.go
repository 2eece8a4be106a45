package wardrive

import (
	"math"
	"strings"
	"unicode"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/formats/ichnaea"
	"github.com/michord/michord/internal/formats/table"
	"github.com/michord/michord/placelab"
)

// position is a row's location. It keeps the parsed latitude, which shows the row's decimal
// mark, and so whether "1,500" in another cell is more than a thousand.
type position struct {
	michord.Location
	latitude table.Number
}

// readPosition parses a latitude and a longitude, and returns a reason if they are not a
// usable location.
func readPosition(latCell, lonCell string) (position, table.Reason) {
	lat, latOK := table.ParseDegrees(latCell)
	lon, lonOK := table.ParseDegrees(lonCell)
	switch {
	case latOK && lonOK:
		p := position{Location: michord.Location{Lat: lat.Value, Lon: lon.Value}, latitude: lat}
		return p, ichnaea.CheckFix(p.Location, 0)
	case strings.ContainsFunc(latCell, unicode.IsDigit) && strings.ContainsFunc(lonCell, unicode.IsDigit):
		return position{}, ichnaea.BadPosition
	}
	return position{}, ichnaea.NoFix // blank, or a word such as NaN
}

// scales turn a unit into metres or dBm.
var scales = map[string]float64{"": 1, "dbm": 1, "db": 1, "m": 1, "meters": 1, "metres": 1, "km": 1000, "ft": 0.3048}

// quantity reads a number that may be followed by its unit. It is zero, for
// unknown, where the cell holds none or the unit is strange.
func (p position) quantity(cell string) float64 {
	digits := strings.TrimRightFunc(cell, unicode.IsLetter)
	if n, ok := table.ParseNumber(strings.TrimSpace(digits)); ok {
		// Kept finite, since a reading is stored and sent as numbers.
		return max(-math.MaxFloat32, min(n.Resolve(p.latitude), math.MaxFloat32)) * scales[strings.ToLower(cell[len(digits):])]
	}
	return 0
}

func (p position) cellID(mcc, mnc, area, cell string) (placelab.ID, table.Reason) {
	code := func(text string) float64 {
		// In 1.79E+08 a spreadsheet has dropped the digits that tell cells apart.
		if n, ok := table.ParseNumber(text); ok && !strings.ContainsAny(text, "eE") {
			return n.Resolve(p.latitude)
		}
		return math.NaN()
	}
	return ichnaea.CellID(code(mcc), code(mnc), code(area), code(cell))
}

// wigleCellID reads MCCMNC_LAC_CID.
func wigleCellID(key string) (placelab.ID, table.Reason) {
	const mccDigits = 3
	parts := strings.Split(key, "_")
	if len(parts) != 3 || len(parts[0]) < mccDigits+2 || len(parts[0]) > mccDigits+3 {
		return "", ichnaea.BadCell
	}
	return position{}.cellID(parts[0][:mccDigits], parts[0][mccDigits:], parts[1], parts[2])
}

func radioNamed(name string) (placelab.Radio, bool) {
	switch strings.ToUpper(name) {
	case "WIFI", "WI-FI", "WLAN", "AP", "WI-FI AP", "INFRA", "INFRASTRUCTURE":
		return placelab.WiFi, true
	case "BT", "BLE", "BTLE", "BLUETOOTH":
		return placelab.Bluetooth, true
	case "GSM", "CDMA", "WCDMA", "UMTS", "LTE", "NR", "CELL":
		return placelab.Cell, true
	}
	return "", false
}
