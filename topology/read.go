package topology

import (
	"bufio"
	"bytes"
	"fmt"
	"io"
	"os"
	"regexp"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/formats/table"
)

// Limits on a file. They admit the largest public matrix that we know, of
// 2,500 hosts, and keep a mistaken file from taking the machine's memory.
const (
	maxNodes        = 3000
	maxMeasurements = maxNodes * maxNodes
	maxTextBytes    = 128 << 20
	maxNameBytes    = 255
	maxRTT          = time.Hour
)

// ReadFile is [Read] on the file at path. One that cannot be opened gives the
// error of [os.Open], wrapped.
func ReadFile(path string, unit Unit) (*Matrix, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, fmt.Errorf("reading the topology: %w", err)
	}
	defer f.Close()
	m, err := Read(f, unit)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return m, nil
}

// Read reads the round-trip times between 2 to 3,000 nodes: a square of numbers
// with or without labels, an edge list, or JSON of the form
// {source: {target: rtt}}. It detects the form, the encoding and the separator,
// and the unit if that is empty. Missing pairs are estimated. Its errors are
// [michord.ErrInvalid], and name the line at fault where there is one.
func Read(r io.Reader, unit Unit) (*Matrix, error) {
	m, err := read(r, unit)
	if err != nil {
		return nil, michord.ErrInvalid.Errorf("%w", err)
	}
	return m, nil
}

func read(r io.Reader, unit Unit) (*Matrix, error) {
	unit, err := ParseUnit(string(unit))
	if err != nil {
		return nil, err
	}
	text, err := table.Decode(r, maxTextBytes)
	if err != nil {
		return nil, err
	}
	b := newBuilder()
	if isJSON(text) {
		err = readJSON(text, b)
	} else {
		err = readTable(table.NewReader(text), b)
	}
	if err != nil {
		return nil, err
	}
	return b.matrix(unit)
}

// A bracket alone is not enough: "[draft] RTTs" is a title.
var jsonStart = regexp.MustCompile(`^\s*(\{|\[\s*[\[\]{"])`)

func isJSON(text *bufio.Reader) bool {
	// The decoder repeats its error to whoever reads next.
	start, _ := text.Peek(1024)
	tidied, _ := io.ReadAll(table.TidyJSON(bytes.NewReader(start))) // It reads from memory, and cannot fail.
	return jsonStart.Match(tidied)
}

func readTable(r *table.Reader, b *builder) error {
	b.separator = r.Separator()
	t, err := openSheet(r)
	if err != nil {
		return err
	}
	b.statedUnit = t.titleUnit()
	if t.isEdgeList() {
		err = readEdges(t, b)
	} else {
		err = readSquare(t, b)
	}
	b.skips = r.Skips
	return err
}
