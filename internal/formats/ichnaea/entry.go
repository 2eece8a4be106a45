package ichnaea

import (
	"cmp"
	"encoding/json"
	"iter"
	"slices"
	"time"

	"github.com/michord/michord/internal/formats/table"
	"github.com/michord/michord/placelab"
)

// beaconLists holds the lists of beacons in a scan or a report, under the names of either
// version of the protocol. The entries are decoded one by one, so that a bad one does not
// spoil the rest.
type beaconLists struct {
	WiFi      []json.RawMessage `json:"wifiAccessPoints"`
	Cells     []json.RawMessage `json:"cellTowers"`
	Bluetooth []json.RawMessage `json:"bluetoothBeacons"`

	OldWiFi      []json.RawMessage `json:"wifi"`
	OldCells     []json.RawMessage `json:"cell"`
	OldBluetooth []json.RawMessage `json:"blue"`
}

// sightings yields, for every entry, either a sighting or the reason why it was skipped.
func (h beaconLists) sightings() iter.Seq2[placelab.Sighting, table.Reason] {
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
	Address table.Scalar `json:"macAddress"`
	SSID    table.Scalar `json:"ssid"`
	Name    table.Scalar `json:"name"`
	MCC     table.Scalar `json:"mobileCountryCode"`
	MNC     table.Scalar `json:"mobileNetworkCode"`
	Area    table.Scalar `json:"locationAreaCode"`
	Cell    table.Scalar `json:"cellId"`
	NRCell  table.Scalar `json:"newRadioCellId"` // Google's, for 5G
	Signal  table.Scalar `json:"signalStrength"`
	Age     table.Scalar `json:"age"`

	OldAddress table.Scalar `json:"key"`
	OldMCC     table.Scalar `json:"mcc"`
	OldMNC     table.Scalar `json:"mnc"`
	OldArea    table.Scalar `json:"lac"`
	OldCell    table.Scalar `json:"cid"`
	OldSignal  table.Scalar `json:"signal"`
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
		Signal: Signal(cmp.Or(e.Signal, e.OldSignal).Number()),
		Age:    time.Duration(min(e.Age.Size(), float64(maxAge.Milliseconds()))) * time.Millisecond,
	}
	var reason table.Reason
	if radio == placelab.Cell {
		// Generated clients write 0 for a field that they do not have.
		if e.NRCell.Size() > 0 {
			e.Cell = e.NRCell
		}
		s.Beacon, reason = CellID(cmp.Or(e.MCC, e.OldMCC).Number(), cmp.Or(e.MNC, e.OldMNC).Number(),
			cmp.Or(e.Area, e.OldArea).Number(), cmp.Or(e.Cell, e.OldCell).Number())
	} else {
		s.Beacon, reason = AddressID(radio, string(cmp.Or(e.Address, e.OldAddress)))
	}
	return s, reason
}
