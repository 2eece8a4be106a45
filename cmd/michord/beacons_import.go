package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"math"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"

	"github.com/spf13/cobra"
	"golang.org/x/sync/errgroup"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/api"
	"github.com/michord/michord/internal/bodyio/whole"
	"github.com/michord/michord/internal/formats/table"
	"github.com/michord/michord/internal/formats/wardrive"
	"github.com/michord/michord/placelab"
)

// importWindow is how many requests are in flight. With several, the mapping servers have the
// next readings waiting when they finish the last.
const importWindow = 3

// importedBeacons is what beacons import --json prints.
type importedBeacons struct {
	Rows     int                  `json:"rows"`
	Accepted int                  `json:"accepted"`
	Skipped  map[table.Reason]int `json:"skipped"`
	Beacons  int                  `json:"beacons"`
}

func beaconsImportCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "import FILE...",
		Short: "Learn beacons from war drives, or from tables of known positions",
		Long: `Learn beacons from WiGLE CSV exports, Place Lab logs, OpenCellID CSV, tables of known
positions and geosubmit JSON, gzipped or not. The format is found from the content.
A FILE may be a folder, or - for standard input.

It returns once the readings are applied. Importing a file again counts nothing twice,
so an import that was cut short can simply be repeated. Network names never leave this
machine, and networks that opt out with _nomap or _optout are dropped.`,
		Example: "  michord beacons import drive.csv.gz\n  michord beacons import wigle-exports/ cell_towers.csv",
		Args:    argCount(1, math.MaxInt),
	}
	return clientCommand(cmd, func(ctx context.Context, r session, args []string) error {
		files, err := findImportFiles(args)
		if err != nil {
			return err
		}
		im := &beaconImport{session: r, counter: newBeaconCounter(exactBeacons), skipped: map[table.Reason]int{}}
		err = im.run(ctx, files)
		for _, note := range im.warnings {
			printError("%s", note)
		}
		if applied := im.applied.Load(); err != nil && applied > 0 {
			return fmt.Errorf("%w\nAt least %s applied. It is safe to import the same files again", withoutKind(err), plural(int(applied), "reading was", "readings were"))
		} else if err != nil {
			return withoutKind(err)
		}
		return im.finish()
	})
}

// beaconImport reads files on one goroutine, and sends their readings on others.
type beaconImport struct {
	session
	senders *errgroup.Group
	batch   []placelab.Reading

	bytesRead, applied atomic.Int64
	counter            *beaconCounter
	rows, accepted     int
	skipped            map[table.Reason]int
	formats            []string
	// read counts the files that were read to the end, and unreadable says why others were not. A
	// file that was skipped is in neither.
	read       int
	unreadable []error
	// warnings are printed once the progress bar is gone.
	warnings []string
}

func (im *beaconImport) run(ctx context.Context, files []importFile) error {
	var total int64
	for _, f := range files {
		total += f.bytes
	}
	var taken atomic.Int64
	defer showProgress(ctx, func() (int64, int64, string) {
		// Reading runs ahead of applying, which is slower, so progress is scaled by the share applied.
		applied := im.applied.Load()
		done := float64(im.bytesRead.Load()) * float64(applied) / float64(max(taken.Load(), 1))
		return int64(done), total, fmt.Sprintf("import: %d readings read, %d applied", taken.Load(), applied)
	})()
	im.senders, ctx = errgroup.WithContext(ctx)
	im.senders.SetLimit(importWindow)
	for _, f := range files {
		var account wardrive.Account
		err := readBeaconFile(ctx, f.path, func(r io.Reader) (err error) {
			account, err = wardrive.Read(countingReader{r, &im.bytesRead}, func(reading placelab.Reading) error {
				taken.Add(1)
				im.counter.add(reading.Beacon)
				if im.batch = append(im.batch, reading); len(im.batch) == api.MaxReadings {
					im.send(ctx)
				}
				return ctx.Err()
			})
			return err
		})
		if ctx.Err() != nil {
			return cmp.Or(im.senders.Wait(), context.Cause(ctx))
		}
		im.recordFile(f, account, err)
	}
	im.send(ctx)
	return im.senders.Wait()
}

// send starts a request with the current batch, once fewer than importWindow are in flight. A
// request whose answer is lost is repeated, at the next node if there is one.
func (im *beaconImport) send(ctx context.Context) {
	readings := im.batch
	im.batch = nil
	im.senders.Go(func() error {
		err := whole.Retry(ctx, func() error { return im.ImportReadings(ctx, readings) })
		if err == nil {
			im.applied.Add(int64(len(readings)))
		}
		return err
	})
}

// recordFile adds what became of one file to the totals.
func (im *beaconImport) recordFile(f importFile, account wardrive.Account, err error) {
	name := beaconFileName(f.path)
	im.rows, im.accepted = im.rows+account.Rows, im.accepted+account.Accepted
	for _, skip := range account.Skips {
		im.skipped[skip.Reason] += skip.Count
		im.warnings = append(im.warnings, fmt.Sprintf("warning: %s: %v", name, skip))
	}
	switch {
	case err == nil:
		im.read++
		if !slices.Contains(im.formats, string(account.Format)) {
			im.formats = append(im.formats, string(account.Format))
		}
	case !f.named && account.Rows == 0 && errors.Is(err, michord.ErrInvalid):
		im.warnings = append(im.warnings, fmt.Sprintf("warning: passed over %s: %v", name, err))
	case account.Rows == 0:
		im.unreadable = append(im.unreadable, fmt.Errorf("cannot read %s: %w", name, err))
	default:
		im.unreadable = append(im.unreadable, fmt.Errorf("imported only the first %s of %s: %w", plural(account.Rows, "row", "rows"), name, err))
	}
}

// finish prints the totals, and returns an error if a file was unreadable or none had beacons.
func (im *beaconImport) finish() error {
	var printErr error
	if im.read > 0 || im.rows > 0 {
		printErr = im.print()
	}
	switch {
	case im.unreadable != nil:
		return withoutKind(errors.Join(im.unreadable...))
	case im.read == 0:
		return errors.New("none of the files has beacons, so nothing was imported")
	}
	return printErr
}

func (im *beaconImport) print() error {
	beacons, exact := im.counter.count()
	if im.json {
		return printJSON(importedBeacons{im.rows, im.accepted, im.skipped, beacons})
	}
	c := newColumns()
	if im.read > 0 {
		c.row("files", fmt.Sprintf("%d: %s", im.read, strings.Join(im.formats, ", ")))
	}
	c.row("rows", strconv.Itoa(im.rows))
	c.row("accepted", strconv.Itoa(im.accepted))
	for _, reason := range slices.Sorted(maps.Keys(im.skipped)) {
		c.row("skipped", fmt.Sprintf("%d: %s", im.skipped[reason], reason))
	}
	if exact {
		c.row("beacons", strconv.Itoa(beacons))
	} else {
		c.row("beacons", fmt.Sprint("about ", beacons))
	}
	return c.Flush()
}

// countingReader counts bytes for another goroutine to show.
type countingReader struct {
	io.Reader
	bytes *atomic.Int64
}

func (r countingReader) Read(p []byte) (int, error) {
	n, err := r.Reader.Read(p)
	r.bytes.Add(int64(n))
	return n, err
}
