package itemfile

import (
	"slices"
	"strconv"

	"github.com/michord/michord/internal/api"
	"github.com/michord/michord/rangeindex"
)

const (
	valueName    = "value"
	distanceName = "distance"
)

// A Sheet chooses its columns once it holds this much.
const (
	sampleItems = 10_000
	sampleBytes = 4 << 20
	maxColumns  = 1000
)

// Sheet turns a query's answer into rows under a header, with a column for each
// field of the values. It holds back the first items, to learn the fields.
type Sheet struct {
	Key rangeindex.KeyType
	// Near adds a column for the distance.
	Near bool
	// Fields, if not nil, are the only ones to show.
	Fields []string
	// Row receives the header, and then each row.
	Row func(cells []string) error

	held      []api.Match
	heldBytes int
	// columnOf has the column of each field. It is nil until the header has been written.
	columnOf map[string]int
	width    int
	omitted  int
	example  string
}

// Add adds an item's row.
func (s *Sheet) Add(m api.Match) error {
	if s.columnOf != nil {
		return s.emit(m)
	}
	s.held, s.heldBytes = append(s.held, m), s.heldBytes+len(m.Item.Value)
	if s.Fields == nil && len(s.held) < sampleItems && s.heldBytes < sampleBytes {
		return nil
	}
	return s.Flush()
}

// Flush fixes the columns, and passes on the rows that were held back.
func (s *Sheet) Flush() error {
	if s.columnOf != nil {
		return nil
	}
	header := []string{"id", "key"}
	if s.Key == rangeindex.Geo {
		header = []string{"id", "lat", "lon"}
	}
	if s.Near {
		header = append(header, distanceName)
	}
	taken := nameSet{}
	for _, heading := range header {
		taken.unique(heading)
	}
	s.columnOf = map[string]int{}
	addColumn := func(name string) {
		if _, known := s.columnOf[name]; !known && len(header) < maxColumns {
			s.columnOf[name], header = len(header), append(header, taken.unique(name))
		}
	}
	for _, name := range s.Fields {
		addColumn(name)
	}
	if s.Fields == nil {
		for _, m := range s.held {
			for _, f := range fieldsOf(m.Item) {
				addColumn(f.name)
			}
		}
	}
	s.width = len(header)
	err := s.Row(header)
	for i := 0; i < len(s.held) && err == nil; i++ {
		err = s.emit(s.held[i])
	}
	s.held = nil
	return err
}

// Omitted counts the items with a field that came too late to have a column,
// and names one such field.
func (s *Sheet) Omitted() (items int, example string) { return s.omitted, s.example }

func (s *Sheet) emit(m api.Match) error {
	cells := append(make([]string, 0, s.width), m.Item.ID)
	if at := m.Item.Key.Location(); s.Key == rangeindex.Geo {
		cells = append(cells, decimal(at.Lat), decimal(at.Lon))
	} else {
		cells = append(cells, m.Item.Key.String())
	}
	if s.Near {
		cells = append(cells, m.Distance().String())
	}
	cells = cells[:s.width]
	fields := fieldsOf(m.Item)
	for _, f := range fields {
		if index, known := s.columnOf[f.name]; known {
			cells[index] = textOf(f.value)
		}
	}
	if i := slices.IndexFunc(fields, func(f field) bool { return s.columnOf[f.name] == 0 }); i >= 0 && s.Fields == nil {
		s.omitted, s.example = s.omitted+1, fields[i].name
	}
	return s.Row(cells)
}

// fieldsOf returns the fields of an item's value. A value that is not an object counts as one
// field, called "value".
func fieldsOf(item rangeindex.Item) object {
	if o, ok := parseObject(item.Value); ok || isNull(item.Value) {
		return o
	}
	return object{{valueName, item.Value}}
}

func decimal(n float64) string { return strconv.FormatFloat(n, 'f', -1, 64) }
