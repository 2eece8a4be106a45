package ichnaea

import (
	"cmp"
	"encoding/json"
	"iter"
	"slices"
	"time"

	"github.com/michord/michord/internal/table"
	"github.com/michord/michord/placelab"
)

// heard is the lists of beacons in a scan or a report, under the names of either
// version of the protocol. The entries stay raw, so that a bad one costs only itself.
type heard struct {
	WiFi      []json.RawMessage `json:"wifiAccessPoints"`
	Cells     []json.RawMessage `json:"cellTowers"`
	Bluetooth []json.RawMessage `json:"bluetoothBeacons"`

	OldWiFi      []json.RawMessage `json:"wifi"`
	OldCells     []json.RawMessage `json:"cell"`
	OldBluetooth []json.RawMessage `json:"blue"`
}

// sightings yields something for every entry: a sighting, or why there is none.
func (h heard) sightings() iter.Seq2[placelab.Sighting, table.Reason] {
	return func(yield func(placelab.Sighting, table.Reason) bool) {
		for _, list := range []struct {
			radio   placelab.Radio
			entries []json.RawMessage
		}{
			{placelab.WiFi, slices.Concat(h.WiFi, h.OldWiFi)},
			{placelab.Cell, slices.Concat(h.Cells, h.OldCells)},
			{placelab.Bluetooth, slices.Concat(h.Bluetooth, h.OldBluetooth)},
		} {
			for _, raw := range list.entries {
				if !yield(readEntry(list.radio, raw)) {
					return
				}
			}
		}
	}
}

// entry is one beacon of any kind.
type entry struct {
	Address scalar `json:"macAddress"`
	SSID    scalar `json:"ssid"`
	Name    scalar `json:"name"`
	MCC     scalar `json:"mobileCountryCode"`
	MNC     scalar `json:"mobileNetworkCode"`
	Area    scalar `json:"locationAreaCode"`
	Cell    scalar `json:"cellId"`
	NRCell  scalar `json:"newRadioCellId"` // Google's, for 5G
	Signal  scalar `json:"signalStrength"`
	Age     scalar `json:"age"`

	OldAddress scalar `json:"key"`
	OldMCC     scalar `json:"mcc"`
	OldMNC     scalar `json:"mnc"`
	OldArea    scalar `json:"lac"`
	OldCell    scalar `json:"cid"`
	OldSignal  scalar `json:"signal"`
}

// maxAge keeps an absurd age from overflowing a Duration.
const maxAge = 365 * 24 * time.Hour

func readEntry(radio placelab.Radio, raw []byte) (placelab.Sighting, table.Reason) {
	var e entry
	if json.Unmarshal(raw, &e) != nil {
		return placelab.Sighting{}, Malformed
	}
	if OptsOut(string(e.SSID)) || OptsOut(string(e.Name)) {
		return placelab.Sighting{}, OptedOut
	}
	s := placelab.Sighting{
		Signal: Signal(cmp.Or(e.Signal, e.OldSignal).number()),
		Age:    time.Duration(min(e.Age.size(), float64(maxAge.Milliseconds()))) * time.Millisecond,
	}
	var reason table.Reason
	if radio == placelab.Cell {
		s.Beacon, reason = CellID(cmp.Or(e.MCC, e.OldMCC).number(), cmp.Or(e.MNC, e.OldMNC).number(),
			cmp.Or(e.Area, e.OldArea).number(), cmp.Or(e.NRCell, e.Cell, e.OldCell).number())
	} else {
		s.Beacon, reason = AddressID(radio, string(cmp.Or(e.Address, e.OldAddress)))
	}
	return s, reason
}
