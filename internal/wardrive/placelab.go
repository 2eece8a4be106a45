package wardrive

import (
	"cmp"
	"errors"
	"io"
	"regexp"
	"strings"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/ichnaea"
	"github.com/michord/michord/internal/table"
	"github.com/michord/michord/placelab"
)

var placeLabLine = regexp.MustCompile(`(?i)(?:^|[\r\n])\s*(?:#PlacelabStumbler|TYPE *= *\w+ *\|)`)

// stumblerLog reads a Place Lab log: lines of KEY=VALUE between bars, in which a
// GPS line places the beacons under it.
type stumblerLog struct {
	out    *scans
	at     michord.Location
	flaw   table.Reason           // of the last fix, if it has one
	widths map[placelab.Radio]int // fields in the last line of each kind; GPS lines have no radio
}

func readPlaceLab(text io.Reader, out *scans) (table.Skips, error) {
	lines := table.NewSeparatedReader(text, '|')
	log := stumblerLog{out: out, flaw: ichnaea.NoFix, widths: map[placelab.Radio]int{}}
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

// read returns why it skips the line, if it does.
func (l *stumblerLog) read(row table.Row) table.Reason {
	fields := fieldsOf(row)
	kind := fields["TYPE"]
	radio, known := radioNamed(kind)
	isFix := strings.EqualFold(kind, "GPS")
	switch {
	case row.Comment && kind != "":
		if isFix {
			l.flaw = ichnaea.NoFix // its beacons were not heard at the fix before
		}
		return table.CommentedOut
	case row.Comment, l.isTitle(row, kind):
		return ""
	case row.Unterminated && len(fields) < max(l.widths[radio], 2):
		return table.CutShort
	case isFix:
		l.widths[radio] = len(fields)
		l.move(fields)
		return ""
	case kind == "":
		return ichnaea.Malformed
	case !known:
		return UnknownRadio
	}
	l.widths[radio] = len(fields)
	return l.hear(radio, fields)
}

func (l *stumblerLog) isTitle(row table.Row, kind string) bool {
	return kind == "" && len(l.widths) == 0 && len(row.Filled()) == 1
}

func (l *stumblerLog) move(fields map[string]string) {
	var p position
	p, l.flaw = readPosition(fields["LAT"], fields["LON"])
	// As in NMEA, a receiver without a fix repeats its last one, and marks it void.
	if strings.EqualFold(fields["STATUS"], "V") || fields["QUALITY"] == "0" {
		l.flaw = ichnaea.NoFix
	}
	if l.at = p.Location; l.flaw == "" {
		l.out.begin(l.at)
	}
}

func (l *stumblerLog) hear(radio placelab.Radio, fields map[string]string) table.Reason {
	if ichnaea.OptsOut(fields["NAME"]) || ichnaea.OptsOut(fields["HUMANREADABLENAME"]) {
		return ichnaea.OptedOut
	}
	var plain position
	id, reason := ichnaea.AddressID(radio, fields["ID"])
	if radio == placelab.Cell {
		id, reason = plain.cellID(fields["MCC"], fields["MNC"], fields["AREAID"], fields["CELLID"])
	}
	if reason = cmp.Or(reason, l.flaw); reason == "" {
		l.out.add(placelab.Reading{Beacon: id, At: l.at, Signal: ichnaea.Signal(plain.quantity(fields["RSSI"])), Time: table.ParseTime(fields["TIME"])})
	}
	return reason
}

// fieldsOf allows for bars in a name: a piece with no key continues the last
// value, and a key keeps its first value.
func fieldsOf(row table.Row) map[string]string {
	pieces := map[string][]string{}
	last := ""
	for _, cell := range row.Filled() {
		key, value, keyed := strings.Cut(cell, "=")
		if key = strings.ToUpper(strings.TrimSpace(key)); keyed && pieces[key] == nil {
			last, pieces[key] = key, []string{strings.TrimSpace(value)}
		} else if strings.HasSuffix(last, "NAME") {
			pieces[last] = append(pieces[last], cell)
		}
	}
	fields := make(map[string]string, len(pieces))
	for key, value := range pieces {
		fields[key] = strings.Join(value, "|")
	}
	return fields
}
