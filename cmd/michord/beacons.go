package main

import (
	"context"
	"io"
	"os"

	"github.com/spf13/cobra"
)

func beaconsCommand() *cobra.Command {
	return groupCommand("beacons", "Map Wi-Fi, cell and Bluetooth beacons, and find a position by them",
		beaconsImportCommand(), beaconsFetchCommand(), beaconsLocateCommand())
}

// readBeaconFile calls read with the open file, or with standard input for "-". The end of ctx
// closes the file, since a read from a pipe could block for ever.
func readBeaconFile(ctx context.Context, path string, read func(io.Reader) error) (err error) {
	f := os.Stdin
	if path != "-" {
		if f, err = os.Open(path); err != nil {
			return withoutPath(err)
		}
		defer f.Close()
	}
	defer context.AfterFunc(ctx, func() { f.Close() })()
	return withoutPath(read(f))
}

func beaconFileName(path string) string {
	if path == "-" {
		return "standard input"
	}
	return quoteIfNeeded(path)
}
