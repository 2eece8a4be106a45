package ichnaea

import (
	"bufio"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/formats/table"
	"github.com/michord/michord/placelab"
)

// Report is what a device heard at one usable fix. It may have no readings.
type Report struct {
	At       michord.Location
	Readings []placelab.Reading
}

// Account counts a submission's accepted and skipped entries. An item with no entries counts
// as one skip. A skip's line is where its item begins.
type Account struct {
	Accepted int
	Skips    table.Skips
}

// ErrCutShort marks a submission whose JSON is truncated. Its complete items have been
// yielded, and the broken one is counted as skipped.
var ErrCutShort = errors.New("the JSON is cut short")

// item is a report in either version of the protocol. Version 1 has no "position", and keeps
// those fields in the item itself.
type item struct {
	beaconLists
	position
	Position  *position    `json:"position"`
	Timestamp table.Scalar `json:"timestamp"`
	OldTime   table.Scalar `json:"time"`
}

type position struct {
	Lat      table.Scalar `json:"latitude"`
	Lon      table.Scalar `json:"longitude"`
	Accuracy table.Scalar `json:"accuracy"`
	OldLat   table.Scalar `json:"lat"`
	OldLon   table.Scalar `json:"lon"`
}

// ReadReports decodes a body of /v2/geosubmit or /v1/submit, which may be gzipped, and calls
// each with its reports. It also accepts a bare list of items, and a sequence of items or
// bodies, as stumbler apps log them. It holds one item at a time. each may keep the report.
//
// A malformed document is [michord.ErrInvalid], as is a body of more than maxBytes after
// decompression. That error may come after some reports. An error from each is returned as it
// is, and one from body is wrapped.
func ReadReports(body io.Reader, maxBytes int64, each func(Report) error) (Account, error) {
	src := table.NewSource(body)
	text, err := table.Decode(src, maxBytes)
	if err != nil {
		return Account{}, src.Classify(err)
	}
	var callerErr error
	account, err := ParseReports(text, func(report Report) error {
		callerErr = each(report)
		return callerErr
	})
	if callerErr != nil {
		return account, callerErr
	}
	return account, src.Classify(err)
}

// ParseReports is like [ReadReports], for text that comes from [table.Decode]. Its errors have
// no [michord.Kind].
func ParseReports(text *bufio.Reader, each func(Report) error) (Account, error) {
	var account Account
	first := true
	err := table.ReadJSON(text, "items", func(e table.Element) error {
		report, skipped, valid := readItem(e.JSON)
		if first && !e.Listed && len(skipped) == 1 && skipped[0] == noBeacon && !valid {
			return fmt.Errorf(`line %d: the JSON has no "items": write {"items": [{"position": {...}, "wifiAccessPoints": [...]}]}`, e.Line)
		}
		first = false
		for _, reason := range skipped {
			account.Skips.Add(e.Line, reason)
		}
		if !valid {
			return nil
		}
		if err := each(report); err != nil {
			return err
		}
		account.Accepted += len(report.Readings)
		return nil
	})
	if cut, ok := errors.AsType[*table.CutError](err); ok {
		account.Skips.Add(cut.Line, table.CutShort)
		err = fmt.Errorf("line %d: %w: send it again", cut.Line, ErrCutShort)
	}
	return account, err
}

// readItem decodes one item. It returns a reason for each entry that it skips, and whether the
// item's fix is usable.
func readItem(raw []byte) (report Report, skipped []table.Reason, valid bool) {
	var it item
	if json.Unmarshal(raw, &it) != nil {
		return Report{}, []table.Reason{Malformed}, false
	}
	at, accuracy, problem := cmp.Or(it.Position, &it.position).fix()
	when := table.ParseTime(string(cmp.Or(it.Timestamp, it.OldTime)))
	report.At = at
	for s, reason := range it.sightings() {
		if reason = cmp.Or(reason, problem); reason != "" {
			skipped = append(skipped, reason)
			continue
		}
		report.Readings = append(report.Readings, placelab.Reading{Beacon: s.Beacon, At: at, Accuracy: accuracy, Signal: s.Signal, Time: when})
	}
	if report.Readings == nil && skipped == nil {
		skipped = append(skipped, noBeacon)
	}
	return report, skipped, problem == ""
}

func (p *position) fix() (at michord.Location, accuracy float64, problem table.Reason) {
	lat, lon := cmp.Or(p.Lat, p.OldLat), cmp.Or(p.Lon, p.OldLon)
	if lat == "" || lon == "" {
		return at, 0, NoFix
	}
	at, accuracy = michord.Location{Lat: lat.Number(), Lon: lon.Number()}, p.Accuracy.Size()
	return at, accuracy, CheckFix(at, accuracy)
}
