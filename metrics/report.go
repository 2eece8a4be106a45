// Package metrics is what a node measures and advertises about itself.
//
// A [Meter] makes [Report]s, which stabilization carries to the nodes that
// finger this one. Their placers rank holders by them.
package metrics

import (
	"time"

	"github.com/michord/michord/internal/formats/nodespec"

	"github.com/michord/michord"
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
		if err := nodespec.CheckLabel("zone", p.Zone); err != nil {
			return err
		}
	}
	if len(p.Tags) > nodespec.MaxLabels {
		return michord.ErrInvalid.Errorf("there are %d tags: the limit is %d", len(p.Tags), nodespec.MaxLabels)
	}
	for k, v := range p.Tags {
		if k == "zone" || k == "name" {
			return michord.ErrInvalid.Errorf("%q cannot be a tag: set the node's %s instead", k, k)
		}
		if err := nodespec.CheckLabel("tag", k); err != nil {
			return err
		}
		if err := nodespec.CheckLabel("value of tag "+k, v); err != nil {
			return err
		}
	}
	if p.Location != nil {
		if err := nodespec.CheckLocation(*p.Location); err != nil {
			return err
		}
	}
	if min(p.Bandwidth, p.Policy.Capacity, p.Policy.MaxObjects, p.Policy.MaxObjectSize, int64(p.Policy.MaxTTL)) < 0 {
		return michord.ErrInvalid.Errorf("bandwidth and storage limits cannot be negative")
	}
	return nil
}
