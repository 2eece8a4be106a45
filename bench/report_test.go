package bench

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/michord/michord/bench/internal/render"
	"github.com/michord/michord/bench/internal/render/rendertest"
)

// fakeReport returns a report of three nodes. The nth of defaultSystems is n times as fast as
// chord, and n times as even. The second node never reads.
func fakeReport(systems ...System) PlacementReport {
	r := PlacementReport{Workload: WorkloadPaper, Nodes: 3, Publishes: 9, Reads: 90, ObjectSize: 8192, Skew: popularitySkew}
	for _, system := range systems {
		n := float64(slices.Index(defaultSystems(), system) + 1)
		r.Systems = append(r.Systems, SystemReport{System: system, Served: []int64{10, 50, 30}, Stored: []int64{1, 6, 2}, PutMeanMS: 70, Seconds: 2})
		for _, kind := range readKinds {
			if system.effectiveReadKind(kind) != kind {
				continue
			}
			row := PlacementRow{
				System: system, Reads: kind, MeanMS: 600 / n, P99MS: 990 / n, Hops: 2,
				ServedSD: 300 / n, StoredSD: 60 / n, MaxShare: 2, NodeMeansMS: []float64{800 / n, -1, 400},
			}
			for percent := range 101 {
				row.PercentilesMS = append(row.PercentilesMS, 10*float64(percent)/n)
			}
			r.Rows = append(r.Rows, row)
		}
	}
	return r
}

func pageOf(t *testing.T, r PlacementReport, topology string) string {
	t.Helper()
	var page strings.Builder
	if err := r.WriteHTML(&page, topology); err != nil {
		t.Fatal(err)
	}
	return rendertest.SelfContained(t, page.String())
}

func TestTablesCompareWithTheBaselinesAndThePaper(t *testing.T) {
	tables := fakeReport(defaultSystems()...).tables()
	rendertest.WantRows(t, tables[0], "chord|key|600.0|990.0|1.00|2.00|2.00", "load|ref|120.0|198.0|0.20|0.40|2.00")
	rendertest.WantRows(t, tables[1], "load|60.0|0.20|12.0|2.0|70.0|2.0")
	rendertest.WantRows(t, tables[2], "served SD|Chord|chord|383|300", "stored SD|metric-1|paper-load|40|20",
		"objects on the fullest node|metric-2|paper-activity|3,189|6", "read time, of Chord's|metric-2|paper-activity|0.92|0.25")
}

func TestTablesLeaveOutWhatWasNotMeasured(t *testing.T) {
	r := fakeReport(SystemPaperActivity, SystemAuto)
	r.Systems[1].Stored, r.Systems[1].Memory = []int64{0, 0, 0}, 3<<20
	tables := r.tables()
	rendertest.WantRows(t, tables[0], "system|read|mean ms|p99 ms|hops")
	rendertest.WantRows(t, tables[1], "system|served SD|stored SD|fullest/fair|put ms|memory/node|run s", "auto|-|-|-|70.0|3.0 MiB|2.0")
	rendertest.WantRows(t, tables[2], "served SD|Chord|chord|383|-", "read time, of Chord's|metric-2|paper-activity|0.92|-")
}

func TestARunSaysHowItIsNotThePapers(t *testing.T) {
	r := fakeReport(SystemChord)
	r.Nodes, r.Publishes, r.Reads = 207, 16_000, 64_000
	if notes := fmt.Sprint(r.paperTable().Notes); strings.Contains(notes, "not the paper's") {
		t.Errorf("the paper's experiment has the notes %s", notes)
	}
	r.Workload, r.Nodes = WorkloadShift, 490
	if notes := fmt.Sprint(r.paperTable().Notes); !strings.Contains(notes, "the shift workload and 490 nodes (not 207).") {
		t.Errorf("another has the notes %s", notes)
	}
}

func TestFiguresDrawTheRun(t *testing.T) {
	// Each has its series, and the start of the last one's points.
	want := []string{
		"[chord paper-load load] [{1 10} {2 50} {3 30}]",
		"[chord paper-load] [{1 6} {2 2} {3 1}]",
		"[chord paper-activity auto] [{1 1} {2 6} {3 2}]",
		"[chord paper-activity chord-onehop, stale auto, key auto, ref] [{0 0} {1.25 1} {2.5 2}]",
		"[paper-activity auto, key auto, ref] [{800 100} {400 400}]",
	}
	r := fakeReport(defaultSystems()...)
	for i, f := range r.figures() {
		var names []string
		for _, s := range f.Chart.Series {
			names = append(names, s.Name)
		}
		last := f.Chart.Series[len(names)-1].Points
		if got := fmt.Sprint(names, last[:min(len(last), 3)]); got != want[i] || f.Number != i+2 {
			t.Errorf("figure %d has %s, want %s", f.Number, got, want[i])
		}
	}
	if page := pageOf(t, r, ""); !strings.Contains(page, "auto, ref: 1 of 2 nodes are faster") || !strings.Contains(page, "a generated world") {
		t.Errorf("the page is %s", page)
	}
}

func TestAnySubsetOfSystemsIsDrawn(t *testing.T) {
	for subset := 1; subset < 1<<len(defaultSystems()); subset++ {
		var systems []System
		for i, system := range defaultSystems() {
			if subset>>i&1 == 1 {
				systems = append(systems, system)
			}
		}
		want := 4
		if systems[0] == SystemChord && len(systems) > 1 {
			want = 5
		}
		r := fakeReport(systems...)
		got := len(slices.DeleteFunc(r.figures(), func(f render.Figure) bool { return f.Chart.Series == nil }))
		// To draw every one would take seconds.
		if len(systems) <= 2 || len(systems) == len(defaultSystems()) {
			got = strings.Count(pageOf(t, r, ""), "<svg")
		}
		if got != want {
			t.Errorf("%v has %d figures, want %d", systems, got, want)
		}
	}
}

func TestAPageOfFailuresKeepsTextAsText(t *testing.T) {
	r := fakeReport(SystemChord, SystemAuto)
	r.Rows = nil
	r.Systems[1] = SystemReport{System: SystemAuto, Served: make([]int64, 3), Stored: make([]int64, 3), Failed: 99, FirstFailure: "<script>no room"}
	page := pageOf(t, r, "<img>&.csv")
	for _, want := range []string{"&lt;img&gt;&amp;.csv", "auto: 99 of 99 operations failed", "&lt;script&gt;no room", "No read succeeded"} {
		if !strings.Contains(page, want) {
			t.Errorf("the page lacks %s", want)
		}
	}
}
