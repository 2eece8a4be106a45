package bench

import (
	"fmt"
	"math"
	"slices"

	"github.com/dustin/go-humanize"

	"github.com/michord/michord/bench/internal/render"
)

// Text returns the report as the command prints it: a headline, and tables.
func (r PlacementReport) Text() string { return render.Text(r.headline(), r.tables(), r.failures()) }

// headline says in one line what was run.
func (r PlacementReport) headline() string {
	clock := "virtual time"
	if r.RealTime {
		clock = "real time, over QUIC"
	}
	events := fmt.Sprintf("%s publishes and %s reads", render.Count(r.Publishes), render.Count(r.Reads))
	if r.Overwrites > 0 {
		events = fmt.Sprintf("%s publishes, %s overwrites and %s reads", render.Count(r.Publishes), render.Count(r.Overwrites), render.Count(r.Reads))
	}
	return fmt.Sprintf("The %s workload on %s nodes (mean RTT %.0f ms): %s of %s, seed %d, in %s",
		r.Workload, render.Count(r.Nodes), r.MeanRTTMS, events, render.Bytes(r.ObjectSize), r.Seed, clock)
}

// tables compares the systems with each other, and with the miChord paper's figures. The sites
// workload has nothing in common with the paper's, and has the times of writes instead.
func (r PlacementReport) tables() []render.Table {
	if r.Workload == WorkloadSites {
		return []render.Table{r.sitesReadTable(), r.writeTable(), r.systemTable()}
	}
	return []render.Table{r.readTable(), r.systemTable(), r.paperTable()}
}

// failures has a line for each system in which a put or a read failed.
func (r PlacementReport) failures() (lines []string) {
	for _, s := range r.Systems {
		if s.Failed > 0 {
			lines = append(lines, fmt.Sprintf("%s: %s of %s operations failed, which no time includes. The first: %s",
				s.System, render.Count(s.Failed), render.Count(r.Publishes+r.Overwrites+r.Reads), s.FirstFailure))
		}
	}
	return lines
}

func (r PlacementReport) readTable() render.Table {
	chord, _ := r.Row(SystemChord, ReadByKey)
	oneHop, _ := r.Row(SystemChordOneHop, ReadStale)
	t := render.Table{
		Title:  "Read time",
		Header: []string{"system", "read", "mean ms", "p99 ms", "of chord", "of onehop stale", "hops"},
		Labels: 2,
		Notes:  []string{`A read is timed to its last verified byte. "Of" is a ratio of means: under 1 is faster. Hops are the nodes asked.`},
	}
	for _, row := range r.Rows {
		t.Rows = append(t.Rows, []string{
			string(row.System), string(row.Reads), render.Decimal(row.MeanMS), render.Decimal(row.P99MS),
			render.Ratio(row.MeanMS, chord.MeanMS), render.Ratio(row.MeanMS, oneHop.MeanMS), fmt.Sprintf("%.2f", row.Hops),
		})
	}
	return t.WithoutEmptyColumns()
}

// sitesReadTable compares linearizable reads, and shows how often the leases and the cache served them.
func (r PlacementReport) sitesReadTable() render.Table {
	t := render.Table{
		Title:  "Linearizable read time",
		Header: []string{"system", "mean ms", "p50 ms", "p99 ms", "of chord", "of onehop", "of leased", "hops", "under lease", "from cache"},
		Labels: 1,
		Notes: []string{
			`A read is timed to its last verified byte. "Of" is a ratio of means: under 1 is faster. Hops are the nodes asked.`,
			"Under lease are the reads whose pointer needed no leader, and from cache those whose body the reader had cached.",
		},
	}
	for _, row := range r.Rows {
		cells := []string{string(row.System), render.Decimal(row.MeanMS), render.Decimal(row.MedianMS), render.Decimal(row.P99MS)}
		for _, system := range []System{SystemChord, SystemChordOneHop, SystemChordLeased} {
			base, _ := r.Row(system, ReadByKey)
			cells = append(cells, render.Ratio(row.MeanMS, base.MeanMS))
		}
		s, _ := r.system(row.System)
		t.Rows = append(t.Rows, append(cells, fmt.Sprintf("%.2f", row.Hops),
			render.Percent(float64(s.LeasedReads)/float64(r.Reads)), render.Percent(float64(s.CacheHits)/float64(r.Reads))))
	}
	return t.WithoutEmptyColumns()
}

func (r PlacementReport) writeTable() render.Table {
	t := render.Table{
		Title:  "Write time",
		Header: []string{"system", "create mean ms", "create p99 ms", "overwrite mean ms", "overwrite p99 ms"},
		Labels: 1,
		Notes:  []string{"A put is timed to its acknowledgement. Under read leases, an overwrite first waits for the grants on its key."},
	}
	for _, s := range r.Systems {
		t.Rows = append(t.Rows, []string{
			string(s.System), measuredTime(s.PutMeanMS), measuredTime(s.PutP99MS), measuredTime(s.OverwriteMeanMS), measuredTime(s.OverwriteP99MS),
		})
	}
	return t.WithoutEmptyColumns()
}

func (r PlacementReport) systemTable() render.Table {
	t := render.Table{
		Title:  "Balance and cost",
		Header: []string{"system", "served SD", "of chord", "stored SD", "fullest/fair", "put ms", "idle/node", "memory/node", "run s"},
		Labels: 1,
		Notes:  []string{"SDs are over the nodes, of reads served and of copies held. Fullest/fair is the fullest node's copies over the mean."},
	}
	chord, inline := r.balance(SystemChord), false
	for _, s := range r.Systems {
		b := r.balance(s.System)
		inline = inline || s.allInline()
		t.Rows = append(t.Rows, []string{
			string(s.System), render.Decimal(b.servedSD), render.Ratio(b.servedSD, chord.servedSD), render.Decimal(b.storedSD), render.Decimal(b.maxShare),
			render.Decimal(s.PutMeanMS), measuredSize(int64(s.IdleTraffic), "/s"), measuredSize(s.Memory, ""), render.Decimal(s.Seconds),
		})
	}
	if inline {
		t.Notes = append(t.Notes, "A system that kept every body in its pointer has no holders to balance.")
	}
	return t.WithoutEmptyColumns()
}

// balance is how evenly a system's nodes were used. A figure that is unknown is NaN.
type balance struct{ servedSD, storedSD, maxShare, fullest float64 }

// balance returns how evenly a system used its nodes.
func (r PlacementReport) balance(system System) balance {
	s, ran := r.system(system)
	rows := r.rowsOf(system)
	if !ran || len(rows) == 0 || s.maxStored() == 0 {
		return balance{math.NaN(), math.NaN(), math.NaN(), math.NaN()}
	}
	return balance{rows[0].ServedSD, rows[0].StoredSD, rows[0].MaxShare, float64(s.maxStored())}
}

func (r PlacementReport) system(system System) (SystemReport, bool) {
	if i := slices.IndexFunc(r.Systems, func(s SystemReport) bool { return s.System == system }); i >= 0 {
		return r.Systems[i], true
	}
	return SystemReport{}, false
}

func (r PlacementReport) rowsOf(system System) []PlacementRow {
	return slices.DeleteFunc(slices.Clone(r.Rows), func(row PlacementRow) bool { return row.System != system })
}

// maxStored is the number of copies on the fullest node.
func (s SystemReport) maxStored() int64 { return slices.Max(append([]int64{0}, s.Stored...)) }

// allInline reports whether every body was small enough to be kept in its pointer.
func (s SystemReport) allInline() bool { return s.Failed == 0 && s.maxStored() == 0 }

func measuredTime(ms float64) string {
	if ms <= 0 {
		return render.NotMeasured
	}
	return render.Decimal(ms)
}

func measuredSize(bytes int64, per string) string {
	if bytes <= 0 {
		return render.NotMeasured
	}
	return humanize.IBytes(uint64(bytes)) + per
}
