package topology

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"

	"github.com/michord/michord/internal/formats/table"
)

// squareReader reads a table with a row and a column for each node.
type squareReader struct {
	builder *builder
	skips   *table.Skips
	// There are at least size nodes, and at most maxSize. Without a header, blank cells at the end
	// of a row may be trailing separators or the rest of a lower triangle, and only the number of
	// rows will tell.
	size, maxSize int
	labelled      bool           // each row begins with its node's name
	byLabel       map[string]int // where the header orders the nodes, and rows may not follow it
	rowLines      []int          // by node: the line of its row, or 0
	rows          int
	lastLine      int
	diagonal      diagonalStats
}

func readSquare(t *sheet, b *builder) error {
	if t.header.Cells == nil && hasNumberedHeader(t.head) {
		t.header, t.head = t.head[0], t.head[1:]
	}
	if t.lastTitleIsARow() {
		t.head = slices.Insert(t.head, 0, t.titles[len(t.titles)-1])
	}
	for _, text := range t.units.Cells {
		b.statedUnit = cmp.Or(unitOfCell(text), b.statedUnit)
	}
	matched := t.labelsMatchHeader(t.header, t.head)
	q := &squareReader{builder: b, skips: &t.rest.Skips, labelled: matched || t.holdsNames(0) || hasNumberedRows(t.head)}
	labels := q.findSize(t, matched)
	if q.size > maxNodes {
		return fmt.Errorf("line %d: there are %d nodes, and the limit is %d", t.head[0].Line, q.size, maxNodes)
	}
	q.rowLines = make([]int, q.maxSize)
	if err := q.nameNodes(labels, t.header.Line); err != nil {
		return err
	}
	if err := t.eachRow(q.addRow); err != nil {
		return err
	}
	b.nodes = b.nodes[:q.size]
	cut := slices.ContainsFunc(*q.skips, func(skip table.Skip) bool { return skip.Reason == table.CutShort })
	switch {
	case q.rows < q.size && (!cut || q.rows < q.size-1):
		return fmt.Errorf("line %d: the table ends after %d rows, but it has %d columns of RTTs: it is cut short, or is not a square", max(q.lastLine, t.head[0].Line), q.rows, q.size)
	case matched:
	case q.labelled && t.header.Cells != nil && q.diagonal.minimalRows < q.rows:
		return fmt.Errorf("line %d: the columns are not named as the rows are: a latency matrix has the same nodes on both sides", t.header.Line)
	case 2*q.diagonal.smallRows <= q.rows:
		return fmt.Errorf("line %d: the diagonal is no smaller than the other values, so this is not a square of RTTs: if it is an edge list, add a header such as source,target,rtt", t.head[0].Line)
	case q.labelled && q.rows < q.size:
		// The last node's name was lost with its row. Its default name must not clash with another.
		for last := &b.nodes[q.rows]; slices.Contains(b.nodes[:q.rows], *last); {
			last.name += "+"
		}
	}
	return nil
}

// findSize sets q.size and q.maxSize, and returns the header's labels if they name the nodes.
// matched says that the rows are labelled as the columns are.
func (q *squareReader) findSize(t *sheet, matched bool) []string {
	labels := t.header.Filled()
	if matched {
		// The corner is whatever comes first and is not the label of a row.
		if !labelsOf(t.head, 0).has(labels[0]) && (len(labels) >= len(t.columns) || labels[0] == "") {
			q.builder.statedUnit = cmp.Or(unitOfHeading(labels[0]), q.builder.statedUnit)
			labels = labels[1:]
		}
		q.size, q.maxSize = len(labels), len(labels)
		return labels
	}
	q.size, q.maxSize = len(t.columns), min(t.width, maxNodes)
	if q.labelled {
		q.size, q.maxSize = max(0, q.size-1), min(max(0, t.width-1), maxNodes)
	}
	if q.labelled || len(labels) < q.size || len(labels) > q.maxSize {
		return nil
	}
	q.size, q.maxSize = len(labels), len(labels)
	return labels
}

func (q *squareReader) nameNodes(labels []string, line int) error {
	if labels == nil {
		for i := range q.maxSize {
			q.builder.nodes = append(q.builder.nodes, nodeInfo{name: "node-" + strconv.Itoa(i+1)})
		}
		return nil
	}
	q.byLabel = map[string]int{}
	for i, label := range labels {
		if at, err := q.builder.node(label, line); err != nil {
			return err
		} else if at != i {
			return fmt.Errorf("line %d: two columns are named %.40q: give each node a name of its own", line, label)
		}
		q.byLabel[labelKey(label)] = i
	}
	return nil
}

func (q *squareReader) addRow(row table.Row) error {
	values := row.Cells
	if q.labelled {
		values = values[1:]
	}
	filled := max(0, len(row.Filled())-(len(row.Cells)-len(values)))
	if q.rows >= q.size {
		switch v := countKinds(values); {
		case isSummaryLabel(row.Cells[0]):
			q.skips.Add(row.Line, summaryRow)
			return nil
		case v[numberCell] <= v[textCell]:
			q.skips.Add(row.Line, noteRow)
			return nil
		case q.rows == q.maxSize:
			return fmt.Errorf("line %d: there are more rows than the %d columns of RTTs, so this is not a square: if it is an edge list, add a header such as source,target,rtt", row.Line, q.size)
		}
	}
	switch due := max(q.size, q.rows+1); {
	case isTruncated(row, due+len(row.Cells)-len(values)):
		q.skips.Add(row.Line, table.CutShort)
		q.size, q.lastLine = due, row.Line
		return nil
	case len(values) < due || filled > q.maxSize:
		return fmt.Errorf("line %d: the row has %d values where %d are due: the table is ragged or cut short", row.Line, filled, due)
	default:
		q.size = max(due, filled)
	}
	from, err := q.nodeOf(row)
	if err != nil {
		return err
	}
	q.rows, q.lastLine, q.rowLines[from] = q.rows+1, row.Line, row.Line
	if !q.labelled || q.byLabel == nil {
		q.diagonal.add(values, from)
	}
	for to, text := range values[:q.size] {
		if err := q.builder.addCell(from, to, text, row.Line); err != nil {
			return err
		}
	}
	return nil
}

// nodeOf returns the number of the node that a row describes.
func (q *squareReader) nodeOf(row table.Row) (int, error) {
	if !q.labelled {
		return q.rows, nil
	}
	name, err := nodeName(row.Cells[0], row.Line)
	if err != nil {
		return 0, err
	}
	i, known := q.builder.index[name]
	if !known && q.byLabel == nil {
		i = q.rows
	} else if !known {
		if i, known = q.byLabel[labelKey(name)]; !known {
			return 0, fmt.Errorf("line %d: no column is named %.40q: a latency matrix has the same nodes on both sides", row.Line, name)
		}
	}
	if q.rowLines[i] != 0 {
		return 0, fmt.Errorf("line %d: %.40q already has a row, on line %d: a square has one for each node, and an edge list needs two columns of names", row.Line, name, q.rowLines[i])
	}
	// Headers are more often restyled than rows are, so the row's spelling wins.
	q.builder.index[name], q.builder.nodes[i].name = i, name
	return i, nil
}
