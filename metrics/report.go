// Package metrics is what a node measures and advertises about itself.
//
// A [Meter] makes [Report]s, which stabilization carries to the nodes that
// finger this one. Their placers rank holders by them.
package metrics

import (
	"fmt"
	"math"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/michord/michord"
)

// Every stabilization message carries reports, so what is in one is bounded.
const (
	maxLabels     = 32 // tags, and likewise operator's metrics
	maxLabelBytes = 64
)

// Profile is what the operator declared. It is fixed while the node runs.
type Profile struct {
	Zone      string            `cbor:"1,keyasint,omitempty"`
	Tags      map[string]string `cbor:"2,keyasint,omitempty"`
	Location  *michord.Location `cbor:"3,keyasint,omitempty"`
	Bandwidth int64             `cbor:"4,keyasint,omitempty"` // bytes a second
	Policy    Policy            `cbor:"5,keyasint,omitzero"`
}

// Usage is how full a node is.
type Usage struct {
	Objects int64 `cbor:"1,keyasint,omitempty"`
	Bytes   int64 `cbor:"2,keyasint,omitempty"`
	// Free is the lesser of what the policy and the disk leave.
	Free int64 `cbor:"3,keyasint,omitempty"`
	// Full means that the disk has no room even for pointers.
	Full bool `cbor:"4,keyasint,omitempty"`
	// Stalled means that the disk has stopped answering.
	Stalled bool `cbor:"5,keyasint,omitempty"`
}

// Report is a node's metrics at one moment. Its maps are never modified.
type Report struct {
	Profile Profile `cbor:"1,keyasint"`
	Usage   Usage   `cbor:"2,keyasint"`
	// Served is the bytes that it served in the last Window.
	Served int64 `cbor:"3,keyasint,omitempty"`
	// ReaderRTT is the moving average of the RTT to its readers.
	ReaderRTT time.Duration `cbor:"4,keyasint,omitempty"`
	// Uptime is the share of recent time that it was up.
	Uptime float64 `cbor:"5,keyasint,omitempty"`
	// Custom holds the operator's own numbers.
	Custom map[string]float64 `cbor:"6,keyasint,omitempty"`
	// Restarted means that the node has run before, and started again lately.
	Restarted bool `cbor:"7,keyasint,omitempty"`
	// Issued is the reads that its own clients made in the last Window.
	Issued int64 `cbor:"8,keyasint,omitempty"`
	// Answered is the reads that it has served since it started.
	Answered   int64      `cbor:"9,keyasint,omitempty"`
	Coordinate Coordinate `cbor:"10,keyasint,omitzero"`
}

// Load is the share of its declared bandwidth that the node lately served.
func (r Report) Load() float64 {
	return float64(r.Served) / Window.Seconds() / float64(max(r.Profile.Bandwidth, 1))
}

// Check returns ErrInvalid for a profile that cannot be advertised.
func (p Profile) Check() error {
	if p.Zone != "" {
		if err := CheckLabel("zone", p.Zone); err != nil {
			return err
		}
	}
	if len(p.Tags) > maxLabels {
		return michord.ErrInvalid.Errorf("there are %d tags: the limit is %d", len(p.Tags), maxLabels)
	}
	for k, v := range p.Tags {
		if k == "zone" || k == "name" {
			return michord.ErrInvalid.Errorf("%q cannot be a tag: set the node's %s instead", k, k)
		}
		if err := CheckLabel("tag", k); err != nil {
			return err
		}
		if err := CheckLabel("value of tag "+k, v); err != nil {
			return err
		}
	}
	if p.Location != nil {
		if err := CheckLocation(*p.Location); err != nil {
			return err
		}
	}
	if min(p.Bandwidth, p.Policy.Capacity, p.Policy.MaxObjects, p.Policy.MaxObjectSize, int64(p.Policy.MaxTTL)) < 0 {
		return michord.ErrInvalid.Errorf("bandwidth and storage limits cannot be negative")
	}
	return nil
}

// CheckCustom returns ErrInvalid for operator's metrics that cannot be advertised.
func CheckCustom(custom map[string]float64) error {
	if len(custom) > maxLabels {
		return michord.ErrInvalid.Errorf("there are %d metrics: the limit is %d", len(custom), maxLabels)
	}
	for name, value := range custom {
		if err := CheckLabel("metric", name); err != nil {
			return err
		}
		if math.IsNaN(value) || math.IsInf(value, 0) {
			return michord.ErrInvalid.Errorf("the metric %q is %v: give a finite number", name, value)
		}
	}
	return nil
}

// CheckLocation returns ErrInvalid for a place that is not on Earth.
func CheckLocation(l michord.Location) error {
	if math.Abs(l.Lat) <= 90 && math.Abs(l.Lon) <= 180 {
		return nil
	}
	return michord.ErrInvalid.Errorf("%v,%v is not a place: give a latitude within ±90, then a longitude within ±180", l.Lat, l.Lon)
}

// CheckLabel returns ErrInvalid for a name that a preference or a where could
// not spell, or that a terminal would not show as text.
func CheckLabel(what, label string) error {
	var problem string
	switch {
	case label == "":
		problem = "is empty"
	case len(label) > maxLabelBytes:
		problem = fmt.Sprintf("is longer than %d bytes", maxLabelBytes)
	case !utf8.ValidString(label) || strings.ContainsFunc(label, func(r rune) bool { return !unicode.IsPrint(r) }):
		problem = "has a character that cannot be printed"
	case strings.ContainsAny(label, ",="):
		problem = `has a "," or an "="`
	case strings.TrimSpace(label) != label:
		problem = "starts or ends with a space"
	default:
		return nil
	}
	return michord.ErrInvalid.Errorf("the %s %.70q %s", what, label, problem)
}
