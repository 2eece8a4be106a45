// Package wardrive reads the files that war drivers bring: WiGLE CSV, Place Lab
// logs, OpenCellID CSV, tables of known positions and geosubmit JSON.
//
// It finds the format from the content, and holds one scan at a time. What it
// yields depends on the file alone, never on the clock or the time zone, since
// equal readings are how a second import is recognized. Network names never
// leave it, even in an error.
package wardrive

import (
	"bufio"
	"errors"
	"io"
	"regexp"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/formats/ichnaea"
	"github.com/michord/michord/internal/formats/table"
	"github.com/michord/michord/placelab"
)

// Format is a kind of file, named for people.
type Format string

// The formats. WiGLE stands for any table of what was heard where.
const (
	WiGLE      Format = "WiGLE CSV"
	PlaceLab   Format = "Place Lab log"
	OpenCellID Format = "OpenCellID CSV"
	Positions  Format = "known positions"
	Geosubmit  Format = "geosubmit JSON"
)

// The reasons why a row is skipped, besides those of packages ichnaea and table.
const (
	// unknownRadio is for a row about some other kind of device.
	unknownRadio table.Reason = "unknown type"
	// runTogether is for two rows that a lost line end or stray quotes have made
	// one, which would put the first's beacon at the second's position.
	runTogether table.Reason = "two rows run together"
)

// Account counts a file's accepted and skipped rows, up to any error.
type Account struct {
	Format Format
	// Rows is Accepted and all the Skips. Titles, headers and a log's GPS lines
	// are not rows. In JSON, each beacon's entry is one.
	Rows     int
	Accepted int
	Skips    table.Skips
}

// Scan is what was heard at one usable fix: under a GPS line of a Place Lab log, in a
// geosubmit item, or in adjacent rows that share a time and a position. Scans of the first two
// kinds may have no readings, and none has more than [placelab.MaxSightings]. A known position
// is a scan by itself.
type Scan struct {
	At       michord.Location
	Readings []placelab.Reading
}

// Read is like [ReadScans], but calls each with one reading at a time.
func Read(r io.Reader, each func(placelab.Reading) error) (Account, error) {
	accepted := 0
	account, err := ReadScans(r, func(scan Scan) error {
		for _, reading := range scan.Readings {
			if err := each(reading); err != nil {
				return err
			}
			accepted++
		}
		return nil
	})
	account.Accepted, account.Rows = accepted, accepted+account.Skips.Total()
	return account, err
}

// ReadScans calls each with a file's scans, in the file's order. each may keep
// the scan, and its error is returned as it is. One from r is returned wrapped.
// Any other is [michord.ErrInvalid], and may come after some scans.
func ReadScans(r io.Reader, each func(Scan) error) (Account, error) {
	out := &scanBuilder{each: each}
	var account Account
	src := table.NewSource(r)
	text, err := table.Decode(src, table.NoLimit)
	if err == nil {
		account.Format, account.Skips, err = readText(text, out)
	}
	out.end()
	account.Accepted, account.Rows = out.accepted, out.accepted+account.Skips.Total()
	if out.err != nil {
		return account, out.err
	}
	return account, src.Classify(err)
}

// sampleBytes is how much of a file shows its format.
const sampleBytes = 16 << 10

var geoJSONType = regexp.MustCompile(`"type"\s*:\s*"Feature(?:Collection)?"`)

func readText(text *bufio.Reader, out *scanBuilder) (Format, table.Skips, error) {
	// Any error is returned again by the next read.
	start, _ := text.Peek(sampleBytes)
	if table.IsJSON(text) {
		if geoJSONType.Match(start) {
			return "", nil, errors.New("the file is GeoJSON: save its points as CSV, with a header such as bssid,lat,lon")
		}
		skips, err := readGeosubmit(text, out)
		return Geosubmit, skips, err
	}
	if placeLabLine.Match(start) {
		skips, err := readPlaceLab(text, out)
		return PlaceLab, skips, err
	}
	return readTable(text, out)
}

func readGeosubmit(text *bufio.Reader, out *scanBuilder) (table.Skips, error) {
	account, err := ichnaea.ParseReports(text, func(report ichnaea.Report) error {
		out.begin(report.At)
		for _, reading := range report.Readings {
			out.add(reading)
		}
		out.end()
		return out.err
	})
	if errors.Is(err, ichnaea.ErrCutShort) {
		// A log that was cut short, as by a dead battery, loses only its last item.
		err = nil
	}
	return account.Skips, err
}
