package wire

import "time"

// MaxFrame bounds one call, reply, notice or message in a stream.
const MaxFrame = 8 << 20

// Limits on links.
const (
	// maxLinks is where the pool starts to close its least recently used links.
	maxLinks = 1024
	// maxLinksPerPeer leaves room for two nodes that dial each other at once,
	// and for probes of an address. One more closes the least used.
	maxLinksPerPeer = 4
	// maxAccepted bounds the connections that others have opened to this node,
	// and maxHandshakes those of them that have not yet shown the secret.
	maxAccepted   = 4096
	maxHandshakes = 512

	dialTimeout = 5 * time.Second
	idleTimeout = 10 * time.Minute
)

// Limits on what a node serves at once: calls and transfers, and the bytes of
// the calls' requests. No peer may take it all, and bulk calls and transfers
// leave a quarter of each limit to control calls.
const (
	maxHandlers         = 8192
	maxHandlersPerPeer  = maxHandlers / 2
	maxRequested        = 256 << 20
	maxRequestedPerPeer = maxRequested / 4
)

// Limits on one link.
const (
	// maxStreams bounds the transfers that each side has open, and maxWindow
	// the bytes of one that have arrived but not been read.
	maxStreams = 2048
	maxWindow  = 4 << 20

	// maxQueued bounds the bytes of each class of frames that wait for a slow
	// peer, behind those being written. Frames of up to smallFrame have
	// smallReserve more, so that refusals and pings still pass.
	maxQueued    = 4 * MaxFrame
	smallFrame   = 1 << 10
	smallReserve = 1 << 20

	// maxBulkQueued bounds the bytes that the calls and replies of one bulk method
	// have in the link's queue. A larger frame goes alone.
	maxBulkQueued = 128 << 10
	// maxUnanswered bounds the bytes of one bulk method's requests that await a
	// reply, each counted as at least minRequestCharge.
	maxUnanswered    = 16 << 20
	minRequestCharge = 16 << 10

	// maxParked bounds the notices that wait for one dial. Together they are no
	// larger than a frame may be.
	maxParked = 64
	// maxMessage bounds the text of an error in transit.
	maxMessage = 16 << 10
)
