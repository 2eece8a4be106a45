package topology

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/michord/michord/internal/formats/table"
)

// survey gathers what a file says, in whichever form. Its values have no scale
// until the end, when the whole file has shown its unit and its decimal mark.
type survey struct {
	nodes    []site
	index    map[string]int // by name
	readings []reading

	listed    bool  // the file is an edge list
	stated    Unit  // by a title or a heading
	suffix    Unit  // by the cells themselves
	misstated error // the file names a unit that is none of ours
	separator table.Separator
	notation  table.Notation
	skips     table.Skips
}

// reading is one positive value between two different nodes.
type reading struct {
	value    float32
	line     int32
	from, to uint16
	doubt    table.Mark
}

func newSurvey() *survey { return &survey{index: map[string]int{}} }

// node returns the number of the labelled node, and adds it if it is new.
func (s *survey) node(label string, line int) (int, error) {
	if i, ok := s.index[label]; ok {
		return i, nil // as nearly always, with no need to respell it
	}
	name, err := nodeName(label, line)
	if err != nil {
		return 0, err
	}
	if i, ok := s.index[name]; ok {
		return i, nil
	}
	if len(s.nodes) == maxNodes {
		return 0, fmt.Errorf("line %d: there are more than %d nodes, which is the limit", line, maxNodes)
	}
	s.index[name] = len(s.nodes)
	s.nodes = append(s.nodes, site{name: name})
	return len(s.nodes) - 1, nil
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
func (s *survey) addCell(from, to int, text string, line int) error {
	c := parseCell(text)
	switch {
	case c.kind == textCell && from != to:
		return fmt.Errorf("line %d: the RTT from %.40q to %.40q is %.40q, which is not a number: correct it, or leave it blank",
			line, s.nodes[from].name, s.nodes[to].name, text)
	case c.kind != numberCell:
		return nil
	case c.unit != "" && s.suffix != "" && c.unit != s.suffix:
		return fmt.Errorf("line %d: %.40q is in %s, but earlier values are in %s: use one unit", line, text, c.unit, s.suffix)
	}
	s.suffix = cmp.Or(s.suffix, c.unit)
	s.notation.Observe(c.number, text, line)
	return s.add(from, to, c.number, line)
}

func (s *survey) add(from, to int, n table.Number, line int) error {
	if from == to || n.Value <= 0 {
		return nil
	}
	if len(s.readings) == maxReadings {
		return fmt.Errorf("line %d: there are more than %d values, which is the limit", line, maxReadings)
	}
	value := float32(min(n.Value, math.MaxFloat32))
	s.readings = append(s.readings, reading{value: value, line: int32(line), from: uint16(from), to: uint16(to), doubt: n.Doubt})
	return nil
}

// isBipartite reports whether there are several sources and several targets,
// and no node is both.
func (s *survey) isBipartite() bool {
	const source, target, both = 1, 2, 3
	roles := make([]byte, len(s.nodes))
	for _, r := range s.readings {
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
func (s *survey) matrix(given Unit) (*Matrix, error) {
	if len(s.readings) == 0 {
		return nil, errors.New("there is no positive RTT between two different nodes, so this is not a latency matrix")
	}
	if given == "" && s.misstated != nil {
		return nil, s.misstated
	}
	unit := cmp.Or(given, s.suffix, s.stated)
	thousands, err := s.notation.Thousands(s.separator, unit == Microseconds)
	if err != nil {
		return nil, err
	}
	values := make([]float32, len(s.readings))
	for i := range s.readings {
		r := &s.readings[i]
		if r.doubt != 0 && r.doubt == thousands {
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

	m, scale := newMatrix(s.nodes, unit), microsPer[unit]
	m.assumed, m.skips = assumed, s.skips
	counts := make([]int32, len(m.micros))
	for _, r := range s.readings {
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
	m.alike = alikeNames(m)
	if err := fillGaps(m, s.listed, wholeMicros(median*scale)); err != nil {
		return nil, err
	}
	return m, nil
}

// wholeMicros rounds an RTT, but never to 0.
func wholeMicros(micros float64) float32 { return float32(max(math.Round(micros), 1)) }
