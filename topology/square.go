package topology

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/michord/michord/internal/table"
)

// square reads a table with a row and a column for each node.
type square struct {
	survey   *survey
	size     int
	labelled bool           // each row begins with its node's name
	byLabel  map[string]int // where the header orders the nodes, and rows may not follow it
	rowLines []int          // by node: the line of its row, or 0
	rows     int
	lastLine int
	diagonal diagonal
}

func readSquare(t *sheet, s *survey) error {
	if t.header.Cells == nil && hasNumberedHeader(t.head) {
		t.header, t.head = t.head[0], t.head[1:]
	}
	matched := t.headsRows(t.header, t.head)
	q := &square{survey: s, labelled: matched || t.holdsNames(0) || hasNumberedRows(t.head)}
	labels := q.measure(t, matched)
	if q.size > maxNodes {
		return fmt.Errorf("line %d: there are %d nodes, and the limit is %d", t.head[0].Line, q.size, maxNodes)
	}
	q.rowLines = make([]int, q.size)
	if err := q.nameNodes(labels, t.header.Line); err != nil {
		return err
	}
	if err := t.eachRow(q.addRow); err != nil {
		return err
	}
	switch {
	case q.rows < q.size:
		return fmt.Errorf("line %d: the table ends after %d rows, but it has %d columns of RTTs: it is cut short, or is not a square", q.lastLine, q.rows, q.size)
	case matched:
	case q.labelled && t.header.Cells != nil && q.diagonal.least < q.rows:
		return fmt.Errorf("line %d: the columns are not named as the rows are: a latency matrix has the same nodes on both sides", t.header.Line)
	case 2*q.diagonal.small <= q.rows:
		return fmt.Errorf("line %d: the diagonal is no smaller than the other values, so this is not a square of RTTs: if it is an edge list, add a header such as source,target,rtt", t.head[0].Line)
	}
	return nil
}

// measure sets q.size, and returns the header's labels if they name the nodes.
func (q *square) measure(t *sheet, matched bool) []string {
	labels := t.header.Filled()
	if matched {
		// The corner is whatever comes first and is not the label of a row.
		isLabel := slices.ContainsFunc(t.head, func(r table.Row) bool { return strings.EqualFold(r.Cell(0), labels[0]) })
		if !isLabel && (len(labels) >= len(t.columns) || labels[0] == "") {
			q.survey.stated = cmp.Or(unitOfHeading(labels[0]), q.survey.stated)
			labels = labels[1:]
		}
		q.size = len(labels)
		return labels
	}
	q.size = len(t.columns)
	if q.labelled {
		q.size--
	}
	// The last column of a lower triangle is blank but for the diagonal, which
	// may be blank too.
	if len(t.head) == q.size+1 && len(t.head[q.size].Cells) > len(t.columns) && t.head[q.size].Cell(len(t.columns)) == "" && t.head[0].Cell(len(t.columns)-q.size) == "" {
		q.size++
	}
	if q.labelled || len(labels) != q.size {
		return nil
	}
	return labels
}

func (q *square) nameNodes(labels []string, line int) error {
	if labels == nil {
		for i := range q.size {
			q.survey.nodes = append(q.survey.nodes, site{name: "node-" + strconv.Itoa(i+1)})
		}
		return nil
	}
	q.byLabel = map[string]int{}
	for i, label := range labels {
		if at, err := q.survey.node(label, line); err != nil {
			return err
		} else if at != i {
			return fmt.Errorf("line %d: two columns are named %.40q: give each node a name of its own", line, label)
		}
		q.byLabel[strings.ToLower(label)] = i
	}
	return nil
}

func (q *square) addRow(row table.Row) error {
	values := row.Cells
	if q.labelled {
		values = values[1:]
	}
	if q.rows == q.size {
		if v := tallyOf(values); v[numberCell] == 0 || v[numberCell] <= v[textCell] {
			return nil // a note under the table
		}
		return fmt.Errorf("line %d: there are more rows than the %d columns of RTTs, so this is not a square: if it is an edge list, add a header such as source,target,rtt", row.Line, q.size)
	}
	if filled := len(row.Filled()) - (len(row.Cells) - len(values)); len(values) < q.size || filled > q.size {
		return fmt.Errorf("line %d: the row has %d values where %d are due: the table is ragged or cut short", row.Line, filled, q.size)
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
		if err := q.survey.addCell(from, to, text, row.Line); err != nil {
			return err
		}
	}
	return nil
}

func (q *square) nodeOf(row table.Row) (int, error) {
	if !q.labelled {
		return q.rows, nil
	}
	label := row.Cells[0]
	i, known := q.survey.index[label]
	switch {
	case label == "":
		return 0, fmt.Errorf("line %d: the row has no name, though others do", row.Line)
	case !known && q.byLabel == nil:
		q.survey.index[label], q.survey.nodes[q.rows].name = q.rows, strings.Clone(label)
		return q.rows, nil
	case !known:
		if i, known = q.byLabel[strings.ToLower(label)]; !known {
			return 0, fmt.Errorf("line %d: no column is named %.40q: a latency matrix has the same nodes on both sides", row.Line, label)
		}
	}
	if q.rowLines[i] != 0 {
		return 0, fmt.Errorf("line %d: %.40q already has a row, on line %d", row.Line, label, q.rowLines[i])
	}
	return i, nil
}

// hasNumberedHeader recognizes a first row of labels that are numbers. It
// cannot go by the first row being equal to the first column, which is as true
// of any symmetric square.
func hasNumberedHeader(head []table.Row) bool {
	if len(head) < 3 {
		return false
	}
	first := head[0].Filled()
	if kindOf(first[0]) == numberCell {
		// Without a corner, the sign is a row too many, or rows one cell longer.
		var shifted diagonal
		for i, row := range head[1:] {
			shifted.add(row.Cells, i)
		}
		return countsUp(first) && (len(head[1].Filled()) == len(first)+1 ||
			shifted.least == shifted.rows && len(head) == min(len(first)+1, headRows))
	}
	if slices.ContainsFunc(first[1:], func(label string) bool { return !isInteger(label) }) ||
		!slices.Contains(first[1:], head[1].Cell(0)) {
		return false
	}
	// The corner of an unlabelled square is like the rest of its diagonal.
	return countsUp(first[1:]) || first[0] != head[1].Cell(1)
}

// hasNumberedRows recognizes a first column that numbers the rows.
func hasNumberedRows(head []table.Row) bool {
	var labels []string
	var shifted diagonal
	for i, row := range head {
		labels = append(labels, row.Cells[0])
		shifted.add(row.Cells[1:], i)
	}
	return countsUp(labels) && shifted.least == shifted.rows && len(head) == min(len(head[0].Filled())-1, headRows)
}

// countsUp reports whether labels are 0, 1, 2... or 1, 2, 3...
func countsUp(labels []string) bool {
	if len(labels) < 2 {
		return false
	}
	first := slices.Index([]string{"0", "1"}, labels[0])
	for i, label := range labels {
		if first < 0 || label != strconv.Itoa(first+i) {
			return false
		}
	}
	return true
}

// diagonal gathers the evidence that rows are those of a latency matrix, in
// which each node is nearest to itself.
type diagonal struct {
	rows  int
	zero  int // rows with no positive value on the diagonal
	least int // rows with no smaller positive value elsewhere
	small int // rows whose diagonal is at most the mean of the rest
}

func (d *diagonal) add(values []string, at int) {
	var own, least float64
	var others mean
	if at < len(values) {
		own = parseCell(values[at]).number.Value
	}
	if own <= 0 {
		d.zero++
		values = nil
	}
	least = own
	for i, text := range values {
		if v := parseCell(text).number.Value; v > 0 && i != at {
			least = min(least, v)
			others.add(v)
		}
	}
	d.rows++
	if own == least {
		d.least++
	}
	if own == least || own <= others.value() {
		d.small++
	}
}
