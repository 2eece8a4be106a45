package topology

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"testing"

	"pgregory.net/rapid"
)

// drawMatrix draws RTTs of 1 to 900 ms, in tens of microseconds.
func drawMatrix(t *rapid.T) *Matrix {
	pool := []string{"NA", "None", "us", "São Paulo", "eu-west-1", "10.0.0.1", "Washington, DC", "東京", "a", "b"}
	nodes := make([]nodeInfo, rapid.IntRange(3, len(pool)).Draw(t, "nodes"))
	for i, name := range rapid.Permutation(pool).Draw(t, "names")[:len(nodes)] {
		nodes[i].name = name
	}
	m := newMatrix(nodes, rapid.SampledFrom([]Unit{Seconds, Milliseconds, Microseconds}).Draw(t, "unit"))
	for i := range nodes {
		for j := range nodes {
			if i != j {
				m.row(i)[j] = float32(10 * rapid.IntRange(100, 90_000).Draw(t, "rtt"))
			}
		}
	}
	return m
}

func valueText(m *Matrix, i, j int) string {
	decimals := map[Unit]int{Seconds: 5, Milliseconds: 2, Microseconds: 0}[m.unit]
	return strconv.FormatFloat(float64(m.row(i)[j])/microsPer[m.unit], 'f', decimals, 64)
}

// drawTable saves rows as one of many programs and locales would.
func drawTable(t *rapid.T, rows [][]string) string {
	separator := rapid.SampledFrom([]string{",", ", ", ";", "\t", " "}).Draw(t, "separator")
	end := rapid.SampledFrom([]string{"\n", "\r\n", "\r", separator + "\n", "\n\n"}).Draw(t, "line end")
	decimalComma := rapid.Bool().Draw(t, "decimal comma")
	text := rapid.SampledFrom([]string{"", "\ufeff", "# by ping\n", "Round trips\n\n"}).Draw(t, "title")
	for _, row := range rows {
		for i, cell := range row {
			if decimalComma && kindOf(cell) == numberCell {
				cell = strings.Replace(cell, ".", ",", 1)
			}
			if row[i] = cell; strings.Contains(cell, separator[:1]) || cell == "" && separator == " " {
				row[i] = `"` + cell + `"`
			}
		}
		text += strings.Join(row, separator) + end
	}
	return text
}

func checkReadsAs(t *rapid.T, text string, want *Matrix) {
	got, err := Read(strings.NewReader(text), "")
	if err != nil {
		t.Fatalf("%q: %v", text, err)
	}
	if render(got) != render(want) || got.Unit() != want.Unit() || got.Warnings() != nil {
		t.Fatalf("%q gave\n%s in %s, with %q; want\n%s", text, render(got), got.Unit(), got.Warnings(), render(want))
	}
}

func TestSquaresRoundTrip(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		m := drawMatrix(t)
		above, beside := rapid.Bool().Draw(t, "labels above"), rapid.Bool().Draw(t, "labels beside")
		var header []string
		var rows [][]string
		for i := range m.Len() {
			var row []string
			if beside {
				row = []string{m.Name(i)}
			}
			for j := range m.Len() {
				row = append(row, valueText(m, i, j))
			}
			header, rows = append(header, m.Name(i)), append(rows, row)
			if !above && !beside {
				m.nodes[i].name = "node-" + strconv.Itoa(i+1)
			}
		}
		if above && beside {
			header = slices.Concat(rapid.SampledFrom([][]string{nil, {""}, {"from/to"}}).Draw(t, "corner"), header)
		}
		if above {
			rows = slices.Insert(rows, 0, header)
		}
		checkReadsAs(t, drawTable(t, rows), m)
	})
}

func TestEdgeListsRoundTrip(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		m := drawMatrix(t)
		var rows [][]string
		for i := range m.Len() {
			for j := range m.Len() {
				if i != j {
					rows = append(rows, []string{m.Name(i), m.Name(j), valueText(m, i, j)})
				}
			}
		}
		if rapid.Bool().Draw(t, "header") {
			rows = slices.Insert(rows, 0, []string{"Source", "Target", "RTT", "jitter"})
			order := rapid.Permutation([]int{0, 1, 2, 3}).Draw(t, "order")
			for i, row := range rows {
				row = append(row, "3")
				rows[i] = []string{row[order[0]], row[order[1]], row[order[2]], row[order[3]]}
			}
		}
		checkReadsAs(t, drawTable(t, rows), m)
	})
}

func TestJSONRoundTrips(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		m := drawMatrix(t)
		var sources []string
		for i := range m.Len() {
			var targets []string
			for j := range m.Len() {
				targets = append(targets, fmt.Sprintf("%q: %s", m.Name(j), valueText(m, i, j)))
			}
			targets = rapid.Permutation(targets).Draw(t, "targets")
			sources = append(sources, fmt.Sprintf("%q: {%s}", m.Name(i), strings.Join(targets, ", ")))
		}
		wrapper := rapid.SampledFrom([]string{"{%s}", "\ufeff\n{\"data\": {%s}}\r\n"}).Draw(t, "wrapper")
		checkReadsAs(t, fmt.Sprintf(wrapper, strings.Join(sources, ",\n")), m)
	})
}

func TestTrianglesLongerThanTheHead(t *testing.T) {
	want := World(headRows+20, 1)
	for name, kept := range map[string]func(i, j int) bool{
		"lower": func(i, j int) bool { return j <= i },
		"upper": func(i, j int) bool { return j >= i },
	} {
		var text strings.Builder
		for i := range want.Len() {
			text.WriteString(want.Name(i))
			for j := range want.Len() {
				if text.WriteByte(','); kept(i, j) {
					fmt.Fprintf(&text, "%.0f", want.row(i)[j])
				}
			}
			text.WriteByte('\n')
		}
		if render(mustRead(t, text.String())) != render(want) {
			t.Errorf("the %s triangle was misread", name)
		}
	}
}
