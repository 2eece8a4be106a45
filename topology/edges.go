package topology

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/michord/michord/internal/formats/table"
)

// edgeListReader reads an edge list: a table with a source, a target and an RTT in each row.
type edgeListReader struct {
	builder       *builder
	skips         *table.Skips
	header        []string
	from, to, rtt int // columns
	width         int
	numbered      bool      // nodes are identified by numbers
	note          table.Row // the first line of prose, which is an error if more data follows
}

func readEdges(t *sheet, b *builder) error {
	e := &edgeListReader{builder: b, skips: &t.rest.Skips, header: t.header.Filled()}
	e.width = max(len(e.header), len(t.columns))
	if t.header.Cells != nil && t.namesANode(t.header, t.head) {
		return fmt.Errorf("line %d: the row names a node, but has no number for its RTT: correct it, or leave the RTT blank", t.header.Line)
	}
	if len(e.header) < len(t.columns) {
		e.header = nil // It is too short for a header, so it is a title.
	}
	if err := e.findEndpoints(t); err != nil {
		return err
	}
	if err := e.findRTT(t); err != nil {
		return err
	}
	b.isEdgeList, e.numbered = true, t.holdsNumbers(e.from) && t.holdsNumbers(e.to)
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
	// Any table with two columns of text and one of numbers looks like an edge list. In a real
	// one, some node is both a source and a target.
	if _, _, named := namedEndpoints(e.header); !named && b.isBipartite() {
		return fmt.Errorf("line %d: no node is at both ends of a pair, so this is not a latency matrix: if it is an edge list, head two columns source and target", t.head[0].Line)
	}
	return nil
}

// findEndpoints chooses the columns of the source and the target, by their headings or else by
// their contents.
func (e *edgeListReader) findEndpoints(t *sheet) error {
	var ok bool
	if e.from, e.to, ok = namedEndpoints(e.header); ok {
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

// findRTT chooses the column of the RTT, which must be the only one with the best rank of
// heading.
func (e *edgeListReader) findRTT(t *sheet) error {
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
		e.builder.statedUnit = cmp.Or(unitOfCell(t.units.Cell(e.rtt)), unitOfHeading(e.header[e.rtt]), e.builder.statedUnit)
	}
	return nil
}

func (e *edgeListReader) addRow(row table.Row) error {
	filled := row.Filled()
	switch {
	case e.header != nil && slices.EqualFunc(filled, e.header, strings.EqualFold):
		return nil // The header repeats where two lists were concatenated.
	case e.isNote(row):
		if e.note.Line == 0 {
			e.note = row
		}
		e.skips.Add(row.Line, noteRow)
		return nil
	case e.note.Line != 0:
		return e.raggedError(e.note)
	case isTruncated(row, e.width):
		e.skips.Add(row.Line, table.CutShort)
		return nil
	case isSummaryLabel(row.Cell(0)) && (row.Cell(e.from) == "" || row.Cell(e.to) == ""):
		e.skips.Add(row.Line, summaryRow)
		return nil
	case len(row.Cells) <= max(e.from, e.to, e.rtt) || len(filled) > e.width:
		return e.raggedError(row)
	}
	from, err := e.node(row.Cells[e.from], row.Line)
	if err != nil {
		return err
	}
	to, err := e.node(row.Cells[e.to], row.Line)
	if err != nil {
		return err
	}
	return e.builder.addCell(from, to, row.Cells[e.rtt], row.Line)
}

func (e *edgeListReader) node(label string, line int) (int, error) {
	if e.numbered {
		number, ok := nodeNumber(label)
		if !ok && e.header == nil {
			return 0, fmt.Errorf("line %d: %.40q is not the number of a node, as the others are: correct it, or add the header source,target,rtt", line, label)
		}
		label = cmp.Or(number, label)
	}
	return e.builder.node(label, line)
}

// isNote reports whether a row is a line of prose, and not a row that was truncated within its
// first name.
func (e *edgeListReader) isNote(row table.Row) bool {
	text := row.Cells[0]
	return len(row.Filled()) == 1 && strings.Contains(text, " ") &&
		(e.note.Line != 0 || !slices.ContainsFunc(e.builder.nodes, func(n nodeInfo) bool { return strings.HasPrefix(n.name, text) }))
}

func (e *edgeListReader) raggedError(row table.Row) error {
	return fmt.Errorf("line %d: the row has %d cells where %d are due: the list is ragged or cut short", row.Line, len(row.Filled()), e.width)
}
