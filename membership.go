package michord

// Drain is a progress report from a node that is leaving: what it has yet to hand over.
type Drain struct {
	Arcs    int   `json:"arcs"`    // arcs of which it is still a member
	Objects int64 `json:"objects"` // bodies of which it is still a holder
	Bytes   int64 `json:"bytes"`
	// Stuck has messages that say why it has made no progress lately.
	Stuck []string `json:"stuck"`
	// Left means that it is done, and no longer a member of the ring.
	Left bool `json:"left"`
}

// ForgetOptions holds the options of a forget, which removes from the ring nodes that will
// never return.
type ForgetOptions struct {
	// DryRun reports what would be lost, and changes nothing.
	DryRun bool
	// Damaged forgets damaged pointers instead of nodes, so no node may be named with it. It
	// applies only to arcs that have no undamaged member to be rebuilt from.
	Damaged bool
}

// Forgotten is the result of forgetting nodes.
type Forgotten struct {
	Nodes []string `json:"nodes"`
	// Losses has messages that say what may have been lost. It is empty if every arc kept a
	// quorum, and every object a copy.
	Losses []string `json:"losses"`
}
