package placelab

import (
	"encoding/hex"
	"fmt"
	"strings"

	"github.com/michord/michord"
)

// Radio is a kind of beacon.
type Radio string

// The kinds of beacon.
const (
	WiFi      Radio = "wifi"
	Bluetooth Radio = "bluetooth"
	Cell      Radio = "cell"
)

// ID names a beacon, as in "wifi:0123456789ab" or "cell:262-2-801-86355". Get one from
// [WiFiID], [BluetoothID], [CellID] or [ParseID], which return the canonical spelling. A
// Service refuses a reading with any other spelling, and treats such a sighting as unknown.
type ID string

// WiFiID names an access point by its address: 12 hex digits in any case, with
// or without ":", "-" or "." between them.
func WiFiID(address string) (ID, error) { return addressID(WiFi, address) }

// BluetoothID names a Bluetooth beacon by its address, written as for [WiFiID].
func BluetoothID(address string) (ID, error) { return addressID(Bluetooth, address) }

var separators = strings.NewReplacer(":", "", "-", "", ".", "")

func addressID(radio Radio, address string) (ID, error) {
	digits := strings.ToLower(separators.Replace(strings.TrimSpace(address)))
	if _, err := hex.DecodeString(digits); err != nil || len(digits) != 12 {
		return "", michord.ErrInvalid.Errorf("%.40q is not an address: write 12 hex digits, such as 01:23:45:67:89:ab", address)
	}
	if digits == "000000000000" || digits == "ffffffffffff" {
		return "", michord.ErrInvalid.Errorf("%.40q is no beacon's own address", address)
	}
	return ID(string(radio) + ":" + digits), nil
}

// CellID names a cell by its country, network, area and cell codes. Its
// technology is left out, because old files call every cell GSM.
func CellID(mcc, mnc, area, cell int64) (ID, error) {
	// The widest are CDMA's system identifier, and NR's area and cell.
	const maxMCC, maxMNC, maxArea, maxCell = 999, 1<<15 - 1, 1<<24 - 1, 1<<36 - 1
	const unknownCell = 1<<31 - 1 // as Android reports it
	if mcc < 1 || mcc > maxMCC || mnc < 0 || mnc > maxMNC || area < 0 || area > maxArea || cell < 0 || cell > maxCell || cell == unknownCell {
		return "", michord.ErrInvalid.Errorf("country %d, network %d, area %d and cell %d do not name a cell", mcc, mnc, area, cell)
	}
	return ID(fmt.Sprintf("%s:%d-%d-%d-%d", Cell, mcc, mnc, area, cell)), nil
}

// ParseID parses the text of an ID. An address may be written in any form that [WiFiID]
// accepts.
func ParseID(text string) (ID, error) {
	switch radio, rest, _ := strings.Cut(text, ":"); Radio(radio) {
	case WiFi, Bluetooth:
		return addressID(Radio(radio), rest)
	case Cell:
		var mcc, mnc, area, cell int64
		_, err := fmt.Sscanf(rest+"\n", "%d-%d-%d-%d\n", &mcc, &mnc, &area, &cell)
		if err == nil && !strings.Contains(rest, "\n") {
			return CellID(mcc, mnc, area, cell)
		}
	}
	return "", michord.ErrInvalid.Errorf("%.60q is not a beacon: write it like wifi:0123456789ab or cell:262-2-801-86355", text)
}

// Radio is the beacon's kind.
func (id ID) Radio() Radio {
	radio, _, _ := strings.Cut(string(id), ":")
	return Radio(radio)
}
