package topology

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/michord/michord/internal/formats/table"
)

// edgeList reads a table with a row for each measurement.
type edgeList struct {
	survey        *survey
	skips         *table.Skips
	header        []string
	from, to, rtt int // columns
	width         int
	numbered      bool      // both columns of ends hold numbers
	note          table.Row // seen where a row was due, and forgiven only at the end
}

func readEdges(t *sheet, s *survey) error {
	e := &edgeList{survey: s, skips: &t.rest.Skips, header: t.header.Filled()}
	e.width = max(len(e.header), len(t.columns))
	if t.header.Cells != nil && t.namesANode(t.header, t.head) {
		return fmt.Errorf("line %d: the row names a node, but has no number for its RTT: correct it, or leave the RTT blank", t.header.Line)
	}
	if len(e.header) < len(t.columns) {
		e.header = nil // a title, after all
	}
	if err := e.findEnds(t); err != nil {
		return err
	}
	if err := e.findRTT(t); err != nil {
		return err
	}
	s.listed, e.numbered = true, t.holdsNumbers(e.from) && t.holdsNumbers(e.to)
	for _, row := range t.titles {
		// Above a list with no header, a pair that never answered looks like a title.
		if e.header == nil && !row.Comment && t.namesANode(row, t.head) {
			if err := e.addRow(row); err != nil {
				return err
			}
		}
	}
	if err := t.eachRow(e.addRow); err != nil {
		return err
	}
	// Any table of people, towns and ages has the shape of an edge list.
	if _, _, named := namedEnds(e.header); !named && s.isBipartite() {
		return fmt.Errorf("line %d: no node is at both ends of a pair, so this is not a latency matrix: if it is an edge list, head two columns source and target", t.head[0].Line)
	}
	return nil
}

func (e *edgeList) findEnds(t *sheet) error {
	var ok bool
	if e.from, e.to, ok = namedEnds(e.header); ok {
		return nil
	}
	var names, others []int
	for i := range e.width {
		if t.holdsNames(i) {
			names = append(names, i)
		}
		if e.header == nil || rankRTTHeading(e.header[i]) == unknownHeading {
			others = append(others, i)
		}
	}
	switch {
	case len(names) == 2:
		e.from, e.to = names[0], names[1]
	case len(names) < 2 && len(others) >= 2:
		e.from, e.to = others[0], others[1]
	default:
		return fmt.Errorf("line %d: no two columns stand out as the ends of a pair, so this is not a latency matrix: if it is an edge list, head them source and target",
			cmp.Or(t.header.Line, t.head[0].Line))
	}
	return nil
}

func (e *edgeList) findRTT(t *sheet) error {
	var best []int
	bestRank := unknownHeading
	for i := range e.width {
		rank := unknownHeading
		if e.header != nil {
			rank = rankRTTHeading(e.header[i])
		}
		switch {
		case i == e.from || i == e.to || rank == unknownHeading && !t.holdsNumbers(i):
		case rank > bestRank:
			best, bestRank = []int{i}, rank
		case rank == bestRank:
			best = append(best, i)
		}
	}
	line := cmp.Or(t.header.Line, t.head[0].Line)
	switch {
	case len(best) == 0:
		return fmt.Errorf("line %d: no column holds RTTs, so this is not a latency matrix: if one does, head it rtt", line)
	case len(best) > 1 && e.header == nil:
		return fmt.Errorf("line %d: any of %d columns could be the RTT: add a header that calls one of them rtt", line, len(best))
	case len(best) > 1:
		return fmt.Errorf("line %d: either %.40q or %.40q could be the RTT: head one column rtt, and no other", line, e.header[best[0]], e.header[best[1]])
	}
	if e.rtt = best[0]; e.header != nil {
		e.survey.stated = cmp.Or(unitOfCell(t.units.Cell(e.rtt)), unitOfHeading(e.header[e.rtt]), e.survey.stated)
	}
	return nil
}

func (e *edgeList) addRow(row table.Row) error {
	filled := row.Filled()
	switch {
	case e.header != nil && slices.EqualFunc(filled, e.header, strings.EqualFold):
		return nil // where two lists were joined
	case e.isNote(row):
		if e.note.Line == 0 {
			e.note = row
		}
		e.skips.Add(row.Line, noteRow)
		return nil
	case e.note.Line != 0:
		return e.ragged(e.note)
	case isCutShort(row, e.width):
		e.skips.Add(row.Line, table.CutShort)
		return nil
	case isSummaryLabel(row.Cell(0)) && (row.Cell(e.from) == "" || row.Cell(e.to) == ""):
		e.skips.Add(row.Line, summaryRow)
		return nil
	case len(row.Cells) <= max(e.from, e.to, e.rtt) || len(filled) > e.width:
		return e.ragged(row)
	}
	from, err := e.node(row.Cells[e.from], row.Line)
	if err != nil {
		return err
	}
	to, err := e.node(row.Cells[e.to], row.Line)
	if err != nil {
		return err
	}
	return e.survey.addCell(from, to, row.Cells[e.rtt], row.Line)
}

func (e *edgeList) node(label string, line int) (int, error) {
	if e.numbered {
		number, ok := nodeNumber(label)
		if !ok && e.header == nil {
			return 0, fmt.Errorf("line %d: %.40q is not the number of a node, as the others are: correct it, or add the header source,target,rtt", line, label)
		}
		label = cmp.Or(number, label)
	}
	return e.survey.node(label, line)
}

// isNote tells a line of prose from a row that was cut short in its first name.
func (e *edgeList) isNote(row table.Row) bool {
	text := row.Cells[0]
	return len(row.Filled()) == 1 && strings.Contains(text, " ") &&
		(e.note.Line != 0 || !slices.ContainsFunc(e.survey.nodes, func(n site) bool { return strings.HasPrefix(n.name, text) }))
}

func (e *edgeList) ragged(row table.Row) error {
	return fmt.Errorf("line %d: the row has %d cells where %d are due: the list is ragged or cut short", row.Line, len(row.Filled()), e.width)
}
