package bench

import "slices"

// PlacementReport compares systems on one list of events.
type PlacementReport struct {
	Workload   Workload `json:"workload"`
	Seed       uint64   `json:"seed"`
	RealTime   bool     `json:"real"`
	Nodes      int      `json:"nodes"`
	MeanRTTMS  float64  `json:"mean_rtt_ms"`
	Publishes  int      `json:"publishes"`
	Reads      int      `json:"reads"`
	ObjectSize int64    `json:"object_size"`
	Skew       float64  `json:"skew"`

	Rows    []PlacementRow `json:"rows"`
	Systems []SystemReport `json:"systems"`
}

// PlacementRow is one way of reading from one system. A read is timed from the
// request to the last verified byte.
type PlacementRow struct {
	System System   `json:"system"`
	Reads  ReadKind `json:"reads"`
	Count  int      `json:"count"`

	MeanMS   float64 `json:"read_ms_mean"`
	MedianMS float64 `json:"read_ms_p50"`
	P99MS    float64 `json:"read_ms_p99"`
	// Hops is the mean number of nodes that a reader asks, and Handshakes that of
	// the links it has to wait for.
	Hops       float64 `json:"hops"`
	Handshakes float64 `json:"handshakes"`

	// These are of the whole system. They are the standard deviations, over the
	// nodes, of reads served and of bodies held, and the fullest node's bodies over the mean.
	ServedSD float64 `json:"served_sd"`
	StoredSD float64 `json:"stored_sd"`
	MaxShare float64 `json:"max_share"`

	// PercentilesMS has the read times from the least to the greatest, in 100 steps.
	PercentilesMS []float64 `json:"percentiles_ms"`
	// NodeMeansMS has the mean for each node as a reader, or -1 if it made no such read.
	NodeMeansMS []float64 `json:"node_means_ms"`
}

// SystemReport is what one system did, however it was read.
type SystemReport struct {
	System System `json:"system"`
	// Served and Stored have the reads that each node served, and the bodies that it ended with.
	Served []int64 `json:"served"`
	Stored []int64 `json:"stored"`

	PutMeanMS float64 `json:"put_ms_mean"`
	// Failed counts the puts and reads that failed, which no time includes.
	Failed       int    `json:"failed"`
	FirstFailure string `json:"first_failure,omitempty"`
	// Moved counts the objects that ended with other holders than they were put on.
	Moved int `json:"moved"`

	// IdleTraffic and BusyTraffic are the bytes that a node sends in a second, before
	// the events and during them. They are zero in real time.
	IdleTraffic float64 `json:"idle_bytes_per_node_s"`
	BusyTraffic float64 `json:"busy_bytes_per_node_s"`
	// Memory is the heap and stacks of one idle node. It is zero where systems ran
	// side by side, as those of up to 256 nodes do.
	Memory int64 `json:"memory_bytes_per_node"`
	// Seconds is the real time that the system took to run.
	Seconds float64 `json:"seconds"`
}

// Row finds one system's figures for one way of reading.
func (r PlacementReport) Row(system System, reads ReadKind) (PlacementRow, bool) {
	i := slices.IndexFunc(r.Rows, func(row PlacementRow) bool { return row.System == system && row.Reads == reads })
	if i < 0 {
		return PlacementRow{}, false
	}
	return r.Rows[i], true
}
