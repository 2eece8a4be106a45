// Package nodespec has the limits and defaults for what an operator declares about a node: its
// name, zone, tags, location, bandwidth and custom metrics. Preferences and --where filters
// refer to the same names, so their parsers apply the same checks.
package nodespec

import (
	"fmt"
	"math"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/michord/michord"
)

const (
	// MaxLabels bounds a node's tags, and separately its custom metrics. They are bounded, in
	// number and in length, because every heartbeat of the ring carries them.
	MaxLabels     = 32
	maxLabelBytes = 64

	// DefaultBandwidth is the bytes a second that a node is assumed to be able to serve if its
	// operator declares no bandwidth. It is 100 Mbit/s.
	DefaultBandwidth = 12_500_000
)

// CheckCustom returns ErrInvalid if an operator's own metrics cannot be advertised.
func CheckCustom(custom map[string]float64) error {
	if len(custom) > MaxLabels {
		return michord.ErrInvalid.Errorf("there are %d metrics: the limit is %d", len(custom), MaxLabels)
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

// CheckLocation returns ErrInvalid for a location that is not on Earth.
func CheckLocation(l michord.Location) error {
	if math.Abs(l.Lat) <= 90 && math.Abs(l.Lon) <= 180 {
		return nil
	}
	return michord.ErrInvalid.Errorf("%v,%v is not a place: give a latitude within ±90, then a longitude within ±180", l.Lat, l.Lon)
}

// CheckLabel returns ErrInvalid for a label that could not be written in a preference or a
// --where filter, or that a terminal would not show as text. what is the kind of label, for
// the message.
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
