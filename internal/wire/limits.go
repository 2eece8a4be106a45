package wire

import "time"

// MaxFrame bounds one call, reply, notice or message in a stream.
const MaxFrame = 8 << 20

// Limits on links.
const (
	// maxLinks is the number of links past which the pool closes those that have been idle
	// longest.
	maxLinks = 1024
	// maxLinksPerPeer leaves room for two nodes that dial each other at once, and for the links
	// that Verify makes. A further link closes the one that has been idle longest.
	maxLinksPerPeer = 4
	// maxAccepted bounds the connections that other nodes have opened to this one. maxHandshakes
	// bounds those of them that have not yet proved that they know the secret.
	maxAccepted   = 4096
	maxHandshakes = 512

	// dialTimeout bounds the making of a link, and the wait for a stream on one.
	dialTimeout = 5 * time.Second
	// idleTimeout is how long the pool keeps a link that is not used.
	idleTimeout = 10 * time.Minute
)

// Limits on what a node serves at once: the number of running handlers, and the bytes of their
// requests. No one peer may use all of a limit. Bulk calls and transfers may use only three
// quarters of each, which leaves the rest to control calls.
const (
	maxHandlers         = 8192
	maxHandlersPerPeer  = maxHandlers / 2
	maxRequested        = 256 << 20
	maxRequestedPerPeer = maxRequested / 4
)

// Limits on one link.
const (
	// maxStreams bounds the transfers that each side has open. maxWindow bounds the bytes of one
	// transfer that have arrived but have not been read.
	maxStreams = 2048
	maxWindow  = 4 << 20

	// maxQueued bounds the bytes of each class of frames that wait for a slow peer, not counting
	// those that are being written. Frames of up to smallFrame bytes may exceed it by
	// smallReserve, so that refusals and pings still get through.
	maxQueued    = 4 * MaxFrame
	smallFrame   = 1 << 10
	smallReserve = 1 << 20

	// maxBulkQueued bounds the bytes that the calls and replies of one bulk method have in the
	// link's queue. A larger frame waits until it is the method's only one.
	maxBulkQueued = 128 << 10
	// maxUnanswered bounds the bytes of one bulk method's requests that await a
	// reply, each counted as at least minRequestCharge.
	maxUnanswered    = 16 << 20
	minRequestCharge = 16 << 10

	// maxDialNotices bounds the notices that wait for one dial. Their total size is bounded by
	// MaxFrame.
	maxDialNotices = 64
	// maxMessage bounds the text of an error that is sent to another node.
	maxMessage = 16 << 10
)
