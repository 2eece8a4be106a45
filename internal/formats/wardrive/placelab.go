package wardrive

import (
	"cmp"
	"errors"
	"io"
	"regexp"
	"slices"
	"strings"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/formats/ichnaea"
	"github.com/michord/michord/internal/formats/table"
	"github.com/michord/michord/placelab"
)

var placeLabLine = regexp.MustCompile(`(?i)(?:^|[\r\n])\s*(?:#PlacelabStumbler|TYPE *= *\w+ *\|)`)

// stumblerLog reads a Place Lab log. Each line has KEY=VALUE fields separated by bars, and a
// GPS line gives the location of the beacons below it.
type stumblerLog struct {
	out *scanBuilder
	at  michord.Location
	// fixProblem is why the last fix is unusable, if it is.
	fixProblem table.Reason
	widths     map[placelab.Radio]int // the fewest fields in a line of each kind; GPS lines have no radio
}

func readPlaceLab(text io.Reader, out *scanBuilder) (table.Skips, error) {
	lines := table.NewSeparatedReader(text, '|')
	log := stumblerLog{out: out, fixProblem: ichnaea.NoFix, widths: map[placelab.Radio]int{}}
	for out.err == nil {
		row, err := lines.Next()
		if errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return lines.Skips, err
		}
		if reason := log.read(row); reason != "" {
			lines.Skips.Add(row.Line, reason)
		}
	}
	return lines.Skips, nil
}

// read handles one line, and returns the reason if it skips it.
func (l *stumblerLog) read(row table.Row) table.Reason {
	fields := fieldsOf(row)
	kind := fields["TYPE"]
	radio, known := radioNamed(kind)
	isFix := strings.EqualFold(kind, "GPS")
	switch {
	case !row.Comment && holdsAnotherLine(row):
		// The lost line may have been a fix, so the current one is no longer known.
		l.fixProblem = ichnaea.NoFix
		return runTogether
	case row.Comment && kind != "":
		if isFix {
			// The beacons below this line were not heard at the previous fix.
			l.fixProblem = ichnaea.NoFix
		}
		return table.CommentedOut
	case row.Comment, l.isTitle(row, kind):
		return ""
	case row.Unterminated && len(fields) < max(l.widths[radio], 2):
		return table.CutShort
	case isFix:
		l.noteWidth(radio, len(fields))
		l.readFix(fields)
		return ""
	case kind == "":
		return ichnaea.Malformed
	case !known:
		return unknownRadio
	}
	l.noteWidth(radio, len(fields))
	// Any piece may end the name, since one such as "a|b=c" looks like two fields.
	if slices.ContainsFunc(row.Cells, ichnaea.OptsOut) {
		return ichnaea.OptedOut
	}
	return l.readBeacon(radio, fields)
}

// noteWidth records the fewest fields seen in a line of this kind. The most would be wrong,
// because a name with bars looks like several fields.
func (l *stumblerLog) noteWidth(radio placelab.Radio, width int) {
	l.widths[radio] = min(width, cmp.Or(l.widths[radio], width))
}

// holdsAnotherLine recognizes a line that was cut short, and that a restarted
// logger carried on with a new one.
func holdsAnotherLine(row table.Row) bool {
	starts := 0
	for _, cell := range row.Cells {
		for _, start := range []string{"TYPE=GPS", "TYPE=WIFI"} {
			if strings.HasSuffix(cell, start) {
				if starts++; starts > 1 || cell != start {
					return true
				}
			}
		}
	}
	return false
}

func (l *stumblerLog) isTitle(row table.Row, kind string) bool {
	return kind == "" && len(l.widths) == 0 && len(row.Filled()) == 1
}

func (l *stumblerLog) readFix(fields map[string]string) {
	var p position
	p, l.fixProblem = readPosition(fields["LAT"], fields["LON"])
	// As in NMEA, a receiver without a fix repeats its last one, and marks it void.
	if strings.EqualFold(fields["STATUS"], "V") || fields["QUALITY"] == "0" {
		l.fixProblem = ichnaea.NoFix
	}
	l.at = p.Location
	if l.fixProblem == "" {
		l.out.begin(l.at)
	}
}

func (l *stumblerLog) readBeacon(radio placelab.Radio, fields map[string]string) table.Reason {
	var plain position
	id, reason := ichnaea.AddressID(radio, fields["ID"])
	if radio == placelab.Cell {
		id, reason = plain.cellID(fields["MCC"], fields["MNC"], fields["AREAID"], fields["CELLID"])
	}
	if reason = cmp.Or(reason, l.fixProblem); reason == "" {
		l.out.add(placelab.Reading{Beacon: id, At: l.at, Signal: ichnaea.Signal(plain.quantity(fields["RSSI"])), Time: table.ParseTime(fields["TIME"])})
	}
	return reason
}

// fieldsOf returns a line's fields by key. To allow for bars in a name, it skips a piece with
// no key, and keeps the first value of each key.
func fieldsOf(row table.Row) map[string]string {
	fields := map[string]string{}
	for _, cell := range row.Cells {
		key, value, keyed := strings.Cut(cell, "=")
		key = strings.ToUpper(strings.TrimSpace(key))
		if _, seen := fields[key]; keyed && !seen {
			fields[key] = strings.TrimSpace(value)
		}
	}
	return fields
}
