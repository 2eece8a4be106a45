package region

import (
	"bufio"
	"fmt"
	"io"
	"math"
	"strconv"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/sphere"
	"github.com/michord/michord/placelab"
)

// layout is the fixed text of a format. row is given a validated ID, a latitude, a longitude,
// a spread and a count, none of which needs quoting.
type layout struct{ head, row, between, tail string }

var (
	csvLayout = layout{
		head: "id,lat,lon,spread,readings",
		row:  "\n%s,%s,%s,%s,%d",
		tail: "\n",
	}
	geoJSONLayout = layout{
		head:    `{"type":"FeatureCollection","features":[`,
		row:     "\n" + `{"type":"Feature","geometry":{"type":"Point","coordinates":[%[3]s,%[2]s]},"properties":{"id":"%[1]s","spread":%[4]s,"readings":%[5]d}}`,
		between: ",",
		tail:    "\n]}\n",
	}
)

// Writer writes a region, one beacon to a line.
type Writer struct {
	out     *bufio.Writer // keeps its first error, and repeats it
	layout  layout
	written int
}

// NewWriter begins a region, which [Writer.Close] completes.
func NewWriter(w io.Writer, format Format) *Writer {
	writer := &Writer{out: bufio.NewWriter(w), layout: csvLayout}
	if format == GeoJSON {
		writer.layout = geoJSONLayout
	}
	_, _ = writer.out.WriteString(writer.layout.head)
	return writer
}

// Write adds a beacon, unless it is moving. A moving beacon must not be used for positioning,
// and the formats have no column to say so.
func (w *Writer) Write(b placelab.Beacon) error {
	if b.Moving {
		return nil
	}
	id, err := placelab.ParseID(string(b.ID))
	if err != nil {
		return err
	}
	if !sphere.Valid(b.Location) || !isSize(b.Spread) || b.Readings < 0 {
		return michord.ErrInvalid.Errorf("%s cannot be written: it is at %v,%v with a spread of %v m from %d readings", id, b.Lat, b.Lon, b.Spread, b.Readings)
	}
	if w.written > 0 {
		_, _ = w.out.WriteString(w.layout.between)
	}
	if _, err := fmt.Fprintf(w.out, w.layout.row, id, decimal(b.Lat), decimal(b.Lon), decimal(b.Spread), b.Readings); err != nil {
		return fmt.Errorf("writing the region: %w", err)
	}
	w.written++
	return nil
}

// Written is how many beacons the region has so far.
func (w *Writer) Written() int { return w.written }

// Close completes the region and flushes it. It leaves the io.Writer open.
func (w *Writer) Close() error {
	_, _ = w.out.WriteString(w.layout.tail)
	w.layout.tail = "" // so that a deferred Close adds nothing
	if err := w.out.Flush(); err != nil {
		return fmt.Errorf("writing the region: %w", err)
	}
	return nil
}

func decimal(n float64) string { return strconv.FormatFloat(n, 'f', -1, 64) }

func isSize(n float64) bool { return n >= 0 && !math.IsInf(n, 0) }
