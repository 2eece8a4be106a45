package ichnaea

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"

	"github.com/michord/michord/internal/formats/table"
	"github.com/michord/michord/placelab"
)

// MaxScanBytes limits a body of /v1/geolocate, after decompression.
const MaxScanBytes = 1 << 20

const scanShape = `write {"wifiAccessPoints": [{"macAddress": "01:23:45:67:89:ab"}, ...]}`

// ReadScan decodes a body of /v1/geolocate, which may be gzipped or empty. It skips invalid
// entries, and networks that opt out. A beacon that is named twice appears once, at its first
// position in the list. Of its sightings, ReadScan prefers one with a signal, then the
// fresher, then the stronger.
//
// A malformed document is [michord.ErrInvalid], as is a scan of more than
// [placelab.MaxSightings] beacons. An error from body is returned wrapped.
func ReadScan(body io.Reader) ([]placelab.Sighting, error) {
	src := table.NewSource(body)
	scan, err := readScan(src)
	if err = src.Classify(err); err != nil {
		return nil, err
	}
	return scan, nil
}

func readScan(body io.Reader) ([]placelab.Sighting, error) {
	h, err := readBeaconLists(body)
	if err != nil {
		return nil, err
	}
	var scan []placelab.Sighting
	indexes := map[placelab.ID]int{}
	for s, reason := range h.sightings() {
		switch i, known := indexes[s.Beacon]; {
		case reason != "":
		case known:
			scan[i] = better(scan[i], s)
		case len(scan) == placelab.MaxSightings:
			return nil, fmt.Errorf("the scan names more than %d beacons, which is the limit: send the strongest", placelab.MaxSightings)
		default:
			indexes[s.Beacon] = len(scan)
			scan = append(scan, s)
		}
	}
	return scan, nil
}

func readBeaconLists(body io.Reader) (beaconLists, error) {
	var h beaconLists
	text, err := table.Decode(body, MaxScanBytes)
	if err != nil {
		return h, err
	}
	raw, err := io.ReadAll(table.TidyJSON(text))
	if err != nil || len(bytes.TrimSpace(raw)) == 0 {
		return h, err
	}
	err = json.Unmarshal(raw, &h)
	if syntax, ok := errors.AsType[*json.SyntaxError](err); ok {
		line := 1 + bytes.Count(raw[:syntax.Offset], []byte("\n"))
		return h, fmt.Errorf("line %d: the scan is not valid JSON (%w): %s", line, err, scanShape)
	}
	if err != nil {
		return h, errors.New("the scan is not an object that holds lists of beacons: " + scanShape)
	}
	return h, nil
}

// better chooses between two sightings of one beacon.
func better(a, b placelab.Sighting) placelab.Sighting {
	switch {
	case a.Signal == 0 && b.Signal != 0:
		return b
	case a.Signal != 0 && b.Signal == 0:
		return a
	case b.Age < a.Age, b.Age == a.Age && b.Signal > a.Signal:
		return b
	}
	return a
}
