package wardrive

import (
	"io"
	"maps"
	"os"
	"path/filepath"
	"testing"

	"github.com/michord/michord/internal/formats/ichnaea"
	"github.com/michord/michord/internal/formats/table"
	"github.com/michord/michord/placelab"
)

// fileTotals is what a set of files holds.
type fileTotals struct {
	rows, accepted, scans, accessPoints, cells int
}

func TestPublicFiles(t *testing.T) {
	folder := os.Getenv("MICHORD_TESTDATA")
	if folder == "" {
		t.Skip("MICHORD_TESTDATA does not name the folder of public data")
	}
	for _, c := range []struct {
		pattern string
		format  Format
		want    fileTotals
		skipped map[table.Reason]int
	}{
		{"placelab-seattle.log", PlaceLab, fileTotals{6621, 6621, 2800, 393, 0}, nil},
		{"wigle-campus/*", WiGLE, fileTotals{2805, 2805, 865, 709, 6}, nil},
		{"darmstadt-positions.csv", Positions, fileTotals{34699, 34691, 34691, 32112, 0}, map[table.Reason]int{ichnaea.OptedOut: 8}},
		{"opencellid-313.csv", OpenCellID, fileTotals{3517, 3517, 3517, 0, 3517}, nil},
	} {
		t.Run(c.pattern, func(t *testing.T) {
			paths, err := filepath.Glob(filepath.Join(folder, "beacons", c.pattern))
			if err != nil {
				t.Fatal(err)
			}
			var got fileTotals
			skipped := map[table.Reason]int{}
			beacons := map[placelab.Radio]map[placelab.ID]bool{placelab.WiFi: {}, placelab.Cell: {}}
			for _, path := range paths {
				account, err := ReadScans(open(t, path), func(scan Scan) error {
					got.scans++
					for _, r := range scan.Readings {
						beacons[r.Beacon.Radio()][r.Beacon] = true
					}
					return nil
				})
				if err != nil || account.Format != c.format {
					t.Fatalf("%s: read as %q: %v", path, account.Format, err)
				}
				got.rows += account.Rows
				got.accepted += account.Accepted
				for _, skip := range account.Skips {
					skipped[skip.Reason] += skip.Count
				}
			}
			got.accessPoints, got.cells = len(beacons[placelab.WiFi]), len(beacons[placelab.Cell])
			if got != c.want || !maps.Equal(skipped, c.skipped) {
				t.Errorf("got %+v, skipping %v; want %+v, skipping %v", got, skipped, c.want, c.skipped)
			}
		})
	}
}

func open(t *testing.T, path string) io.Reader {
	t.Helper()
	f, err := os.Open(path)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { f.Close() })
	return f
}
