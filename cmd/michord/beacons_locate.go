package main

import (
	"context"
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/formats/ichnaea"
	"github.com/michord/michord/internal/formats/region"
	"github.com/michord/michord/placelab"
)

// locatedScan is what beacons locate --json prints: the answer of /v1/geolocate, and more.
type locatedScan struct {
	ichnaea.Answer
	Beacons int `json:"beacons"`
}

func beaconsLocateCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "locate SCAN.json",
		Short: "Find where a scan was made, online or from a fetched region",
		Long: `Find where a scan was made. The scan is a file, or - for standard input, in the form
that /v1/geolocate takes:

  {"wifiAccessPoints": [{"macAddress": "01:23:45:67:89:ab", "signalStrength": -60}, ...]}

It needs two known networks within 500 m of each other, or one known cell. Otherwise the
exit status is 3. With --offline no node is called, so nobody learns where you are.`,
		Example: "  michord beacons locate scan.json\n  michord beacons locate scan.json --offline seattle.csv",
		Args:    argCount(1, 1),
	}
	var (
		offline string
		method  placelab.Method
	)
	cmd.Flags().StringVar(&offline, "offline", "", "use the beacons in this `FILE`, from \"michord beacons fetch\"")
	cmd.Flags().Var(flagFunc(func(text string) error { return method.UnmarshalText([]byte(text)) }),
		"method", "the `METHOD`: robust, centroid or intersection (default robust)")

	return clientCommand(cmd, func(ctx context.Context, r session, args []string) error {
		switch {
		case offline == "" && cmd.Flags().Changed("offline"):
			// An unset variable in a script must not send the scan to a node.
			return michord.ErrInvalid.Errorf(`--offline is empty: name a file that "michord beacons fetch" wrote`)
		case offline == "-" && args[0] == "-":
			return michord.ErrInvalid.Errorf("the scan and the region cannot both come from standard input: name a file for one")
		}
		scan, err := readScanFile(ctx, args[0])
		if err != nil {
			return err
		}
		var fix placelab.Fix
		if offline == "" {
			fix, err = r.Locate(ctx, scan, placelab.LocateOptions{Method: method})
		} else {
			fix, err = locateOffline(ctx, offline, method, scan)
		}
		if err != nil {
			return err
		}
		if r.json {
			return printJSON(locatedScan{ichnaea.AnswerOf(fix), fix.Beacons})
		}
		c := newColumns()
		c.row("position", fmt.Sprintf("%.6f,%.6f", fix.Lat, fix.Lon))
		c.row("accuracy", fmt.Sprintf("within %.0f m, 95 times in 100", fix.Accuracy))
		c.row("beacons", fmt.Sprintf("%d of the scan's %d", fix.Beacons, len(scan)))
		return c.Flush()
	})
}

func readScanFile(ctx context.Context, path string) (scan []placelab.Sighting, err error) {
	err = readBeaconFile(ctx, path, func(r io.Reader) error {
		scan, err = ichnaea.ReadScan(r)
		return err
	})
	switch {
	case err != nil:
		return nil, fmt.Errorf("cannot read %s: %w", beaconFileName(path), withoutKind(err))
	case len(scan) == 0:
		return nil, michord.ErrNotFound.Errorf(`%s names no beacon that may be used: write {"wifiAccessPoints": [{"macAddress": "01:23:45:67:89:ab"}, ...]}`, beaconFileName(path))
	}
	return scan, nil
}

// locateOffline locates a scan from the beacons in a region's file. It keeps only those that
// the scan heard, so the file may be of any size.
func locateOffline(ctx context.Context, path string, method placelab.Method, scan []placelab.Sighting) (placelab.Fix, error) {
	heard, known := map[placelab.ID]bool{}, map[placelab.ID]placelab.Beacon{}
	for _, s := range scan {
		heard[s.Beacon] = true
	}
	total := 0
	err := readBeaconFile(ctx, path, func(r io.Reader) error {
		skips, err := region.Read(r, func(b placelab.Beacon) error {
			if total++; heard[b.ID] {
				known[b.ID] = b
			}
			return nil
		})
		for _, skip := range skips {
			printError("warning: %s: %v", beaconFileName(path), skip)
		}
		return err
	})
	if err != nil {
		return placelab.Fix{}, fmt.Errorf("cannot read %s: %w", beaconFileName(path), withoutKind(err))
	}
	fix, err := placelab.Position(scan, known, placelab.LocateOptions{Method: method})
	if err != nil {
		err = fmt.Errorf("%s has %s, of which the scan heard %d: %w", beaconFileName(path), plural(total, "usable beacon", "usable beacons"), len(known), err)
	}
	return fix, err
}
