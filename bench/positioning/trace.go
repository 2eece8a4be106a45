package positioning

import (
	"cmp"
	"io"
	"slices"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/formats/wardrive"
	"github.com/michord/michord/placelab"
)

// Trace is the scans of a war drive. Get one from [ReadTrace].
type Trace struct {
	name string
	// Skipped counts the rows of the file that could not be used.
	Skipped int
	// scans are in the order in which they were made.
	scans []wardrive.Scan
}

// ReadTrace reads any file that "michord beacons import" takes. Reports call it by name.
func ReadTrace(name string, r io.Reader) (Trace, error) {
	type timedScan struct {
		wardrive.Scan
		at time.Time
	}
	var timed []timedScan
	var clock time.Time // An undated scan takes the time of the one before it.
	account, err := wardrive.ReadScans(r, func(scan wardrive.Scan) error {
		if len(scan.Readings) > 0 {
			clock = cmp.Or(scan.Readings[0].Time, clock)
		}
		timed = append(timed, timedScan{scan, clock})
		return nil
	})
	if err != nil {
		return Trace{}, err
	}
	// If a file is sorted some other way, its training and test halves would overlap in time.
	slices.SortStableFunc(timed, func(a, b timedScan) int { return a.at.Compare(b.at) })
	trace := Trace{name: name, Skipped: account.Skips.Total()}
	for _, each := range timed {
		trace.scans = append(trace.scans, each.Scan)
	}
	return trace, nil
}

// scanSet is the training set or the test set, with the names of its traces.
type scanSet struct {
	names []string
	scans []wardrive.Scan
}

func joinTraces(traces []Trace) (p scanSet) {
	for _, t := range traces {
		p.names, p.scans = append(p.names, t.name), append(p.scans, t.scans...)
	}
	return p
}

// split returns the training and test sets. If held is empty it divides traces with a single
// cut. Scans a second apart hear the same beacons from the same spot, so testing on every
// other scan would flatter any method.
func split(traces, held []Trace) (train, test scanSet, err error) {
	train, test = joinTraces(traces), joinTraces(held)
	switch {
	case len(held) > 0:
	case len(traces) == 1:
		middle := len(train.scans) / 2
		train, test = scanSet{train.names, train.scans[:middle]}, scanSet{train.names, train.scans[middle:]}
	case len(traces) > 1:
		// Each trace goes to the side on which its own middle lies.
		cut, before := 1, len(traces[0].scans)
		for ; cut < len(traces)-1 && 2*before+len(traces[cut].scans) <= len(train.scans); cut++ {
			before += len(traces[cut].scans)
		}
		train, test = joinTraces(traces[:cut]), joinTraces(traces[cut:])
	}
	switch {
	case !slices.ContainsFunc(train.scans, func(s wardrive.Scan) bool { return len(s.Readings) > 0 }):
		err = michord.ErrInvalid.Errorf("the part to learn from has no readings: give a longer trace")
	case !slices.ContainsFunc(test.scans, isObservation):
		err = michord.ErrInvalid.Errorf("the part to test on has no scans: it needs what was heard on a war drive, not a table of known positions")
	}
	return train, test, err
}

// isObservation reports whether a scan heard something, and is not a row from a table of
// surveyed positions.
func isObservation(s wardrive.Scan) bool { return len(s.Readings) > 0 && !s.Readings[0].Surveyed }

// readings returns each beacon's readings, in the order of the scans. Duplicates are kept.
func (p scanSet) readings() map[placelab.ID][]placelab.Reading {
	readings := map[placelab.ID][]placelab.Reading{}
	for _, scan := range p.scans {
		for _, r := range scan.Readings {
			readings[r.Beacon] = append(readings[r.Beacon], r)
		}
	}
	return readings
}

// scanQuery is what a device would send, and where it really was.
type scanQuery struct {
	scan  []placelab.Sighting
	truth michord.Location
}

// queries returns a query for each scan. It leaves out, and counts, the scans whose readings
// are all in the training set, as happens when two exports from one phone overlap.
func (p scanSet) queries(learnt map[placelab.ID][]placelab.Reading) (queries []scanQuery, repeated int) {
	isNew := func(r placelab.Reading) bool { return !slices.Contains(learnt[r.Beacon], r) }
	for _, scan := range p.scans {
		if !isObservation(scan) {
			continue
		}
		if !slices.ContainsFunc(scan.Readings, isNew) {
			repeated++
			continue
		}
		q := scanQuery{truth: scan.At}
		for _, r := range scan.Readings {
			q.scan = append(q.scan, placelab.Sighting{Beacon: r.Beacon, Signal: r.Signal})
		}
		queries = append(queries, q)
	}
	return queries, repeated
}
