package region

import (
	"bufio"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"strings"

	"github.com/michord/michord/internal/formats/table"
	"github.com/michord/michord/placelab"
)

type feature struct {
	ID       table.Scalar `json:"id"`
	Geometry struct {
		Type        string         `json:"type"`
		Coordinates []table.Scalar `json:"coordinates"` // longitude first
	} `json:"geometry"`
	Properties struct {
		ID       table.Scalar `json:"id"`
		Spread   table.Scalar `json:"spread"`
		Readings table.Scalar `json:"readings"`
	} `json:"properties"`
}

func readGeoJSON(text *bufio.Reader, each func(placelab.Beacon) error) (table.Skips, error) {
	var skips table.Skips
	first := true
	err := table.ReadJSON(text, "features", func(e table.Element) error {
		b, reason := readFeature(e.JSON)
		if first && !e.Listed && reason == notAPoint {
			return fmt.Errorf(`line %d: the JSON has no "features": use a file that michord beacons fetch wrote`, e.Line)
		}
		first = false
		if reason != "" {
			skips.Add(e.Line, reason)
			return nil
		}
		return each(b)
	})
	if cut, ok := errors.AsType[*table.CutError](err); ok {
		skips.Add(cut.Line, table.CutShort)
		err = nil
	}
	return skips, err
}

func readFeature(raw []byte) (placelab.Beacon, table.Reason) {
	var f feature
	if json.Unmarshal(raw, &f) != nil || !strings.EqualFold(f.Geometry.Type, "Point") || len(f.Geometry.Coordinates) < 2 {
		return placelab.Beacon{}, notAPoint
	}
	return record{
		id:       string(cmp.Or(f.Properties.ID, f.ID)),
		lat:      string(f.Geometry.Coordinates[1]),
		lon:      string(f.Geometry.Coordinates[0]),
		spread:   string(f.Properties.Spread),
		readings: string(f.Properties.Readings),
	}.beacon()
}
