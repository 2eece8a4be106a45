package bench

import "slices"

// PlacementReport is the result of [Placement]. Its first fields say what was run, with the
// defaults filled in. In all its types, a name that ends in MS is a time in milliseconds.
type PlacementReport struct {
	Workload   Workload `json:"workload"`
	Seed       uint64   `json:"seed"`
	RealTime   bool     `json:"real"`
	Nodes      int      `json:"nodes"`
	MeanRTTMS  float64  `json:"mean_rtt_ms"`
	Publishes  int      `json:"publishes"`
	Reads      int      `json:"reads"`
	Overwrites int      `json:"overwrites"`
	ObjectSize int64    `json:"object_size"`
	Skew       float64  `json:"skew"`

	// Rows has a row for each system and kind of read, unless no such read succeeded.
	Rows []PlacementRow `json:"rows"`
	// Systems has an entry for each system, in the order of the options.
	Systems []SystemReport `json:"systems"`
}

// PlacementRow has the figures for one kind of read in one system. A read is timed from the
// request to the last verified byte.
type PlacementRow struct {
	System System   `json:"system"`
	Reads  ReadKind `json:"reads"`
	// Count is how many reads succeeded. The times are of those.
	Count int `json:"count"`

	MeanMS   float64 `json:"read_ms_mean"`
	MedianMS float64 `json:"read_ms_p50"`
	P99MS    float64 `json:"read_ms_p99"`
	// Hops is the mean number of nodes that a reader calls. Handshakes is the mean number of new
	// connections that it has to wait for.
	Hops       float64 `json:"hops"`
	Handshakes float64 `json:"handshakes"`

	// These three describe the whole system, and are the same in each of its rows. ServedSD and
	// StoredSD are the standard deviations, over the nodes, of reads served and of bodies held.
	// MaxShare is the bodies on the fullest node, divided by the mean.
	ServedSD float64 `json:"served_sd"`
	StoredSD float64 `json:"stored_sd"`
	MaxShare float64 `json:"max_share"`

	// PercentilesMS has the 101 percentiles of read time from 0 to 100, by nearest rank.
	PercentilesMS []float64 `json:"percentiles_ms"`
	// NodeMeansMS has the mean for each node as a reader, or -1 if it made no such read.
	NodeMeansMS []float64 `json:"node_means_ms"`
}

// SystemReport has the figures of one system that do not depend on the kind of read.
type SystemReport struct {
	System System `json:"system"`
	// Served has the reads that each node served, and Stored the bodies that it held at the end.
	Served []int64 `json:"served"`
	Stored []int64 `json:"stored"`

	// PutMeanMS and PutP99MS are the times of the puts that created a key. The next two are those
	// of the overwrites, and are zero if there were none.
	PutMeanMS       float64 `json:"put_ms_mean"`
	PutP99MS        float64 `json:"put_ms_p99"`
	OverwriteMeanMS float64 `json:"overwrite_ms_mean"`
	OverwriteP99MS  float64 `json:"overwrite_ms_p99"`
	// LeasedReads counts the pointers that were read under a read lease, at the reader or at a
	// member of the arc. CacheHits counts the bodies that came from the reader's cache.
	LeasedReads int64 `json:"leased_reads"`
	CacheHits   int64 `json:"cache_hits"`
	// Failed counts the puts and reads that failed, or that returned an invalid version. They are
	// left out of all times.
	Failed       int    `json:"failed"`
	FirstFailure string `json:"first_failure,omitempty"`
	// Moved counts the objects that ended with other holders than they were put on. It leaves out
	// those that were overwritten.
	Moved int `json:"moved"`

	// IdleTraffic and BusyTraffic are the bytes that a node sends in a second, before
	// the events and during them. They are zero in real time.
	IdleTraffic float64 `json:"idle_bytes_per_node_s"`
	BusyTraffic float64 `json:"busy_bytes_per_node_s"`
	// Memory is the bytes of heap and stack of one idle node. It is zero if systems ran in
	// parallel, as they do on rings of up to 256 nodes.
	Memory int64 `json:"memory_bytes_per_node"`
	// Seconds is the real time that the system took to run.
	Seconds float64 `json:"seconds"`
}

// Row returns one system's figures for one kind of read, and whether there are any.
func (r PlacementReport) Row(system System, reads ReadKind) (PlacementRow, bool) {
	i := slices.IndexFunc(r.Rows, func(row PlacementRow) bool { return row.System == system && row.Reads == reads })
	if i < 0 {
		return PlacementRow{}, false
	}
	return r.Rows[i], true
}
