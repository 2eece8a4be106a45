package wardrive

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
	"pgregory.net/rapid"

	"github.com/michord/michord"
	"github.com/michord/michord/placelab"
)

// driveRow is a row of a war drive.
type driveRow struct {
	placelab.Reading
	name string
}

var networkNames = rapid.StringMatching(`[a-cé0-9 ,;|'-]{0,8}`)

var drives = rapid.SliceOfN(rapid.Custom(func(t *rapid.T) driveRow {
	// An odd count of millionths keeps all six decimals, and is never 0.
	degrees := func(limit int) float64 {
		return float64(2*rapid.IntRange(-limit*5e5, limit*5e5-1).Draw(t, "degrees")+1) / 1e6
	}
	return driveRow{name: networkNames.Draw(t, "name"), Reading: placelab.Reading{
		Beacon: placelab.ID(fmt.Sprintf("wifi:%012x", rapid.Int64Range(1, 1<<48-2).Draw(t, "address"))),
		At:     michord.Location{Lat: degrees(90), Lon: degrees(180)},
		Signal: rapid.IntRange(-100, -20).Draw(t, "signal"),
		Time:   time.Unix(rapid.Int64Range(1e9, 2e9).Draw(t, "time"), 0).UTC(),
	}}
}), 1, 5)

func (h driveRow) address() string {
	var pairs []string
	for pair := range slices.Chunk([]byte(strings.TrimPrefix(string(h.Beacon), "wifi:")), 2) {
		pairs = append(pairs, string(pair))
	}
	return strings.Join(pairs, ":")
}

// wigleText leaves names unquoted, as loggers do.
func wigleText(drive []driveRow, separator, mark string) string {
	degrees := func(n float64) string { return strings.Replace(strconv.FormatFloat(n, 'f', -1, 64), ".", mark, 1) }
	text := strings.ReplaceAll(wigle14, ",", separator)
	for _, h := range drive {
		cells := []string{h.address(), h.name, "[ESS]", h.Time.Format(time.DateTime), "6", strconv.Itoa(h.Signal), degrees(h.At.Lat), degrees(h.At.Lon), "12", "0", "WIFI"}
		text += strings.Join(cells, separator) + "\n"
	}
	return text
}

func placeLabText(drive []driveRow) string {
	text := "#PlacelabStumbler Log Version 2\n"
	for _, h := range drive {
		text += fmt.Sprintf("TYPE=GPS|LAT=%v|LON=%v|STATUS=A\nTYPE=WIFI|TIME=%d|ID=%s|RSSI=%d|NAME=%s|WEP=false\n",
			h.At.Lat, h.At.Lon, h.Time.UnixMilli(), h.address(), h.Signal, h.name)
	}
	return text
}

func geosubmitText(drive []driveRow) string {
	var items []string
	for _, h := range drive {
		items = append(items, fmt.Sprintf(`{"timestamp": %d, "position": {"latitude": %v, "longitude": %v}, "wifiAccessPoints": [{"macAddress": %q, "ssid": %q, "signalStrength": %d}]}`,
			h.Time.UnixMilli(), h.At.Lat, h.At.Lon, h.address(), h.name, h.Signal))
	}
	return "{\"items\": [\n" + strings.Join(items, ",\n") + "\n]}\n"
}

func readingsIn(file string) ([]placelab.Reading, Account, error) {
	var readings []placelab.Reading
	account, err := Read(strings.NewReader(file), func(r placelab.Reading) error {
		readings = append(readings, r)
		return nil
	})
	return readings, account, err
}

func sameReading(r placelab.Reading, h driveRow) bool { return r == h.Reading }

func TestFormatAndSavingDoNotChangeADrive(t *testing.T) {
	encodings := []encoding.Encoding{
		unicode.UTF8, unicode.UTF8BOM, charmap.Windows1252,
		unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM),
	}
	rapid.Check(t, func(t *rapid.T) {
		drive := drives.Draw(t, "drive")
		end := rapid.SampledFrom([]string{"\n", "\r\n", "\r", "\n\n"}).Draw(t, "line end")
		encoder := encodings[rapid.IntRange(0, len(encodings)-1).Draw(t, "encoding")].NewEncoder()
		packed, unended, padding := rapid.Bool().Draw(t, "gzip"), rapid.Bool().Draw(t, "unended"), rapid.IntRange(0, 300).Draw(t, "padding")
		for _, text := range []string{
			wigleText(drive, ",", "."), wigleText(drive, ";", ","), wigleText(drive, "\t", ","),
			strings.ReplaceAll(wigleText(drive, ",", "."), "\n", ",,\n"), placeLabText(drive), geosubmitText(drive),
		} {
			if unended {
				text = strings.TrimSuffix(text, "\n")
			}
			file, err := encoder.String(strings.ReplaceAll(text, "\n", end))
			if err != nil {
				t.Fatal(err)
			}
			if packed {
				file = gzipped(file)
			}
			got, account, err := readingsIn(file + strings.Repeat("\x00\x00", padding))
			if err != nil || account.Skips != nil || !slices.EqualFunc(got, drive, sameReading) {
				t.Fatalf("%q gave %v, %+v, %v", text, got, account, err)
			}
		}
	})
}

func TestACutCostsOnlyTheLastRow(t *testing.T) {
	drive := drives.Filter(func(d []driveRow) bool { return len(d) == 3 }).Example(1)
	for _, write := range []func([]driveRow) string{func(d []driveRow) string { return wigleText(d, ",", ".") }, placeLabText, geosubmitText} {
		text := write(drive)
		for size := len(write(drive[:2])); size < len(text); size++ {
			got, account, err := readingsIn(text[:size])
			if err != nil || len(got) < 2 || account.Skips.Total() > 1 || !slices.EqualFunc(got, drive[:len(got)], sameReading) {
				t.Fatalf("%q gave %v, %+v, %v", text[:size], got, account, err)
			}
		}
	}
}
