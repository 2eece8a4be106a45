package main

import (
	"cmp"
	"context"
	"fmt"
	"os"

	"github.com/spf13/cobra"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/api"
	"github.com/michord/michord/internal/formats/region"
	"github.com/michord/michord/rangeindex"
)

// fetchedRegion is what beacons fetch --json says of a region that went to a file.
type fetchedRegion struct {
	Beacons int           `json:"beacons"`
	Format  region.Format `json:"format"`
	File    string        `json:"file"`
}

func beaconsFetchCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "fetch --box S,W,N,E",
		Short: "Download the beacons of a region, as CSV or GeoJSON",
		Long: `Download the beacons of a region, for a map or for "michord beacons locate --offline".
Those that are moving are left out.`,
		Example: "  michord beacons fetch --box 47.5,-122.4,47.7,-122.2 -o seattle.csv\n  michord beacons fetch --box 49.8,8.6,49.9,8.7 -o darmstadt.geojson",
		Args:    argCount(0, 0),
	}
	var (
		box    *rangeindex.Box
		to     outputFlag
		format region.Format
	)
	flags := cmd.Flags()
	flags.Var(flagFunc(func(text string) (err error) {
		box, err = api.ParseBox(text)
		return err
	}), "box", "the region's edges in degrees, as `S,W,N,E`")
	to.define(flags, "write to `FILE`, which appears only once it is whole")
	flags.Var(flagFunc(func(text string) (err error) {
		format, err = region.ParseFormat(text)
		return err
	}), "format", "the `FORMAT`: csv or geojson (default: by the file's name, or else csv)")

	return clientCommand(cmd, func(ctx context.Context, r session, _ []string) error {
		if box == nil {
			return michord.ErrInvalid.Errorf("fetch needs a region: give --box S,W,N,E, or --box -90,-180,90,180 for the world")
		}
		return to.use(ctx, func(ctx context.Context, out *output) error {
			if r.json && out.isStdout() {
				format = cmp.Or(format, region.GeoJSON)
			}
			return fetchRegion(ctx, r, *box, out, fetchedRegion{Format: cmp.Or(format, region.FormatOf(to.path)), File: to.path})
		})
	})
}

// fetchRegion writes a box's beacons in result's format, and says how many they were.
func fetchRegion(ctx context.Context, r session, box rangeindex.Box, out *output, result fetchedRegion) error {
	err := out.writeWith(func(f *os.File) error {
		w := region.NewWriter(f, result.Format)
		if err := r.FetchBeacons(ctx, box, w.Write); err != nil {
			return err
		}
		result.Beacons = w.Written()
		return w.Close()
	})
	if err != nil {
		return err
	}
	if result.Beacons == 0 {
		printError("warning: the box has no beacons: its edges are south, west, north and east, in that order")
	}
	switch {
	case out.isStdout():
		return nil
	case r.json:
		return printJSON(result)
	}
	return printLines([]string{fmt.Sprintf("Wrote %s to %s", plural(result.Beacons, "beacon", "beacons"), quoteIfNeeded(result.File))})
}
