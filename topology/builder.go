package topology

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/michord/michord/internal/formats/table"
)

// builder collects the nodes and measurements of a file in any format, and turns them into a
// Matrix. The values are not scaled until the end, when the whole file has shown its unit and
// its decimal mark.
type builder struct {
	nodes        []nodeInfo
	index        map[string]int // by name
	measurements []measurement

	isEdgeList bool
	// statedUnit is the unit that a title or a heading gives, and cellUnit the one that follows
	// the numbers in the cells. unitErr is set if the file names an unknown unit.
	statedUnit, cellUnit Unit
	unitErr              error
	separator            table.Separator
	notation             table.Notation
	skips                table.Skips
}

// measurement is one positive value between two different nodes.
type measurement struct {
	value    float32
	line     int32
	from, to uint16
	// ambiguousMark is set for a number such as 1,234, whose mark may be either a decimal mark or
	// a separator of thousands.
	ambiguousMark table.Mark
}

func newBuilder() *builder { return &builder{index: map[string]int{}} }

// node returns the number of the labelled node, and adds it if it is new.
func (b *builder) node(label string, line int) (int, error) {
	if i, ok := b.index[label]; ok {
		return i, nil // Nearly every label is already in its normal form.
	}
	name, err := nodeName(label, line)
	if err != nil {
		return 0, err
	}
	if i, ok := b.index[name]; ok {
		return i, nil
	}
	if len(b.nodes) == maxNodes {
		return 0, fmt.Errorf("line %d: there are more than %d nodes, which is the limit", line, maxNodes)
	}
	b.index[name] = len(b.nodes)
	b.nodes = append(b.nodes, nodeInfo{name: name})
	return len(b.nodes) - 1, nil
}

func nodeName(label string, line int) (string, error) {
	if len(label) > maxNameBytes {
		return "", fmt.Errorf("line %d: the name that begins %.40q is %d bytes long: the limit is %d", line, label, len(label), maxNameBytes)
	}
	name := table.Name(label)
	if name == "" {
		return "", fmt.Errorf("line %d: a node has no name: give it one, or remove it", line)
	}
	return name, nil
}

// addCell records the text of a cell as the RTT between two nodes.
func (b *builder) addCell(from, to int, text string, line int) error {
	c := parseCell(text)
	switch {
	case c.kind == textCell && from != to:
		return fmt.Errorf("line %d: the RTT from %.40q to %.40q is %.40q, which is not a number: correct it, or leave it blank",
			line, b.nodes[from].name, b.nodes[to].name, text)
	case c.kind != numberCell:
		return nil
	case c.unit != "" && b.cellUnit != "" && c.unit != b.cellUnit:
		return fmt.Errorf("line %d: %.40q is in %s, but earlier values are in %s: use one unit", line, text, c.unit, b.cellUnit)
	}
	b.cellUnit = cmp.Or(b.cellUnit, c.unit)
	b.notation.Observe(c.number, text, line)
	return b.add(from, to, c.number, line)
}

// add records a measurement, unless it is on the diagonal or is not positive.
func (b *builder) add(from, to int, n table.Number, line int) error {
	if from == to || n.Value <= 0 {
		return nil
	}
	if len(b.measurements) == maxMeasurements {
		return fmt.Errorf("line %d: there are more than %d values, which is the limit", line, maxMeasurements)
	}
	value := float32(min(n.Value, math.MaxFloat32))
	b.measurements = append(b.measurements, measurement{value: value, line: int32(line), from: uint16(from), to: uint16(to), ambiguousMark: n.Doubt})
	return nil
}

// isBipartite reports whether there are several sources and several targets,
// and no node is both.
func (b *builder) isBipartite() bool {
	const source, target, both = 1, 2, 3
	roles := make([]byte, len(b.nodes))
	for _, r := range b.measurements {
		roles[r.from] |= source
		roles[r.to] |= target
	}
	var count [both + 1]int
	for _, role := range roles {
		count[role]++
	}
	return count[both] == 0 && count[source] > 1 && count[target] > 1
}

// matrix scales the readings, averages repeated ones and fills the gaps.
func (b *builder) matrix(given Unit) (*Matrix, error) {
	if len(b.measurements) == 0 {
		return nil, errors.New("there is no positive RTT between two different nodes, so this is not a latency matrix")
	}
	if given == "" && b.unitErr != nil {
		return nil, b.unitErr
	}
	unit := cmp.Or(given, b.cellUnit, b.statedUnit)
	thousands, err := b.notation.Thousands(b.separator, unit == Microseconds)
	if err != nil {
		return nil, err
	}
	values := make([]float32, len(b.measurements))
	for i := range b.measurements {
		r := &b.measurements[i]
		if r.ambiguousMark != 0 && r.ambiguousMark == thousands {
			r.value *= 1000
		}
		values[i] = r.value
	}
	// Of two middle values this takes the greater. Package stats gives the lesser or their mean,
	// either of which would change the unit and the estimates that some files get.
	slices.Sort(values)
	median := float64(values[len(values)/2])
	assumed := unit == ""
	if assumed {
		if unit, err = unitOfMedian(median); err != nil {
			return nil, err
		}
	}

	m, scale := newMatrix(b.nodes, unit), microsPer[unit]
	m.unitAssumed, m.skips = assumed, b.skips
	counts := make([]int32, len(m.micros))
	for _, r := range b.measurements {
		micros := float64(r.value) * scale
		if micros > float64(maxRTT.Microseconds()) {
			return nil, fmt.Errorf("line %d: an RTT of %g %s is over an hour: leave it blank if it means no answer, or correct the unit with --unit",
				r.line, r.value, unit)
		}
		at := int(r.from)*m.Len() + int(r.to)
		counts[at]++
		m.micros[at] += float32((micros - float64(m.micros[at])) / float64(counts[at]))
	}
	for at, count := range counts {
		if count > 0 {
			m.micros[at] = wholeMicros(float64(m.micros[at]))
		}
	}
	m.nameWarning = similarNamesWarning(m)
	if err := fillGaps(m, b.isEdgeList, wholeMicros(median*scale)); err != nil {
		return nil, err
	}
	return m, nil
}

// wholeMicros rounds an RTT, but never to 0.
func wholeMicros(micros float64) float32 { return float32(max(math.Round(micros), 1)) }
