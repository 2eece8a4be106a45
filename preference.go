package michord

import (
	"time"
)

// Preference says where a body's copies should go. Besides the constants:
//
//	near:LAT,LON     the nodes closest to that location
//	min:NAME         the nodes with the lowest value of an operator's metric
//	max:NAME         the nodes with the highest
//	func:NAME        the best by a Scorer given to the node that takes the put
//	load=2,uptime=1  a weighted blend
type Preference string

// The preferences that take no argument.
const (
	// PreferAuto keeps a body of up to 4 KiB in the pointer itself, unless the put has a Where.
	// Otherwise it acts as PreferReaders with the overloaded nodes ranked last. The empty
	// preference means the same.
	PreferAuto Preference = "auto"
	// PreferLoad picks the nodes that have served the least, relative to their bandwidth.
	PreferLoad Preference = "load"
	// PreferActivity picks the nodes with the lowest average round-trip time (RTT) to their
	// readers. One time in five it picks a random node instead.
	PreferActivity Preference = "activity"
	// PreferReaders picks the set of nodes that minimizes the distance from readers to their
	// nearest copy. It later moves the copies if this object's own readers turn out to be
	// elsewhere.
	PreferReaders Preference = "readers"
	// PreferNear picks the other nodes with the lowest RTT to the publisher.
	PreferNear Preference = "near"
	// PreferSelf picks the publisher, and then further nodes as PreferNear does.
	PreferSelf Preference = "self"
	// PreferUptime picks the most available nodes.
	PreferUptime Preference = "uptime"
	// PreferSpace picks the nodes with the most free space.
	PreferSpace Preference = "space"
	// PreferSuccessor picks the key's successors, as plain Chord does.
	PreferSuccessor Preference = "successor"
)

// Scorer is a preference that a program defines. The candidates with the highest scores are
// chosen, and one that scores NaN is chosen last. A Scorer must not modify the candidate's
// maps.
type Scorer func(Candidate) float64

// Candidate is a possible holder, as the publisher knows it.
type Candidate struct {
	Name     string
	Zone     string
	Tags     map[string]string
	Metrics  map[string]float64 // metrics that the operator defined
	Location *Location          // nil if the operator gave none

	RTT       time.Duration // the round-trip time from the publisher
	ReaderRTT time.Duration // the moving average of the RTT to its readers
	Load      float64       // the share of its bandwidth that it used recently to serve reads
	Uptime    float64       // the share of recent time that it was up
	Free      int64         // bytes that it can still take
}

// Location is a point on Earth, in degrees.
type Location struct {
	Lat float64 `json:"lat"`
	Lon float64 `json:"lon"`
}

// Explanation shows how an object's preference ranks the nodes now. The metrics
// may have changed since its holders were chosen.
type Explanation struct {
	Pointer
	// RankedBy names the node from whose window the candidates come.
	RankedBy string `json:"ranked_by"`
	// Candidates lists the nodes from best to worst, the holders included. It is empty for an
	// inline object.
	Candidates []Ranked `json:"candidates"`
}

// Ranked is one node in an Explanation.
type Ranked struct {
	Name   string `json:"name"`
	Zone   string `json:"zone"`
	Holder bool   `json:"holder"`
	// Score is scaled so that the best node by the preference has 1, and the worst 0. It is nil
	// for a node that lacks the metric by which the preference ranks.
	Score *float64 `json:"score"`
	// Reason is a message that explains the score.
	Reason string `json:"reason"`

	// RTTMillis is the round-trip time from the node RankedBy, or nil if that node has never
	// measured it.
	RTTMillis       *float64 `json:"rtt_ms"`
	ReaderRTTMillis float64  `json:"reader_rtt_ms"` // as in Candidate
	Load            float64  `json:"load"`
	Uptime          float64  `json:"uptime"`
	Objects         int64    `json:"objects"`
	Free            int64    `json:"free"`
}
