package metrics

import (
	"time"

	"github.com/michord/michord/internal/formats/nodespec"

	"github.com/michord/michord"
)

// Profile is what an operator declares about a node. It does not change while the node runs.
type Profile struct {
	// Zone is the node's failure domain, or empty if it has none.
	Zone string `cbor:"1,keyasint,omitempty"`
	// Tags are the operator's labels, by which a publisher can select nodes.
	Tags map[string]string `cbor:"2,keyasint,omitempty"`
	// Location is where on Earth the node is, or nil if that is not declared.
	Location *michord.Location `cbor:"3,keyasint,omitempty"`
	// Bandwidth is the bytes a second that the node can serve. A node whose operator declares none
	// advertises 100 Mbit/s.
	Bandwidth int64 `cbor:"4,keyasint,omitempty"`
	// Policy limits what the node will hold.
	Policy Policy `cbor:"5,keyasint,omitzero"`
}

// Usage says how full a node is.
type Usage struct {
	// Objects is the number of bodies that the node holds.
	Objects int64 `cbor:"1,keyasint,omitempty"`
	// Bytes is their total size.
	Bytes int64 `cbor:"2,keyasint,omitempty"`
	// Free is the bytes that the node can still take: the lesser of what its policy's Capacity and
	// its disk allow.
	Free int64 `cbor:"3,keyasint,omitempty"`
	// Full means that the disk has no room even for pointers.
	Full bool `cbor:"4,keyasint,omitempty"`
	// Stalled means that the disk has stopped answering.
	Stalled bool `cbor:"5,keyasint,omitempty"`
}

// Report is a node's metrics at one moment. The reports of one node share their maps, so
// nobody may modify those.
type Report struct {
	Profile Profile `cbor:"1,keyasint"`
	Usage   Usage   `cbor:"2,keyasint"`
	// Served is the bytes that the node sent to readers in the last Window.
	Served int64 `cbor:"3,keyasint,omitempty"`
	// ReaderRTT is an exponentially weighted moving average of the RTT to the node's readers.
	ReaderRTT time.Duration `cbor:"4,keyasint,omitempty"`
	// Uptime is the fraction of the time for which the node has been up, from 0 to 1. Recent days
	// count for more than earlier ones.
	Uptime float64 `cbor:"5,keyasint,omitempty"`
	// Custom has the metrics that the operator defines and sets, by name.
	Custom map[string]float64 `cbor:"6,keyasint,omitempty"`
	// Restarted means that the node has run before, and started again in the last few minutes.
	Restarted bool `cbor:"7,keyasint,omitempty"`
	// Issued is the number of reads that the node's own clients made in the last Window.
	Issued int64 `cbor:"8,keyasint,omitempty"`
	// Answered is the number of reads that the node has served since it started.
	Answered int64 `cbor:"9,keyasint,omitempty"`
	// Coordinate predicts the RTT between this node and another.
	Coordinate Coordinate `cbor:"10,keyasint,omitzero"`
}

// Load returns the fraction of its declared bandwidth that the node used to serve readers in
// the last Window. It exceeds 1 if the node served more than it declared. The result is
// meaningful only if Profile.Bandwidth is set, as it is in every report that a node makes.
func (r Report) Load() float64 {
	return float64(r.Served) / Window.Seconds() / float64(max(r.Profile.Bandwidth, 1))
}

// Check returns michord.ErrInvalid, with the reason, if a node would refuse to start with this
// profile.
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
