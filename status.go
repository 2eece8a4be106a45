package michord

// Status is the state of a whole ring, as one node found it.
type Status struct {
	// Healthy means that the successors form one complete ring, no link between nodes is cut, no
	// disk hangs, every arc has its leader and its ideal members, and no object lacks a copy that
	// it could have.
	Healthy bool `json:"healthy"`
	// Problems has messages that say why the ring is not healthy.
	Problems []string `json:"problems"`
	// Warnings has messages about what the ring cannot fix with the nodes that it has.
	Warnings []string     `json:"warnings"`
	Arcs     int          `json:"arcs"`
	Nodes    []NodeStatus `json:"nodes"` // in ring order
	// Layout lists, in ring order, the arcs of which at least one member answered.
	Layout []Arc `json:"layout"`
	// Level is the ring's feature level. It rises by itself once every node runs a
	// version that supports a higher one.
	Level int `json:"level"`
}

// Arc is a range of identifiers, whose pointers are replicated by one Raft group.
type Arc struct {
	// The arc runs clockwise from just after Start up to and including End, both in hex. If they
	// are equal, it is the whole ring.
	Start string `json:"start"`
	End   string `json:"end"`
	// Members names the voting members. Leader names one of them, or is empty if there is no
	// leader.
	Members []string `json:"members"`
	Leader  string   `json:"leader"`
	// Problem is a message that says what the arc has yet to fix, if anything.
	Problem string `json:"problem"`
}

// NodeStatus is the state of one node. For a node that is not alive, the figures are the last
// that it reported.
type NodeStatus struct {
	Name    string            `json:"name"`
	ID      string            `json:"id"` // its identifier, in hex
	Addr    string            `json:"addr"`
	Alive   bool              `json:"alive"`
	Zone    string            `json:"zone"`
	Tags    map[string]string `json:"tags"`
	Objects int64             `json:"objects"` // bodies that it holds
	Bytes   int64             `json:"bytes"`   // their total size
	Free    int64             `json:"free"`    // bytes that it can still take
	Load    float64           `json:"load"`    // as in Candidate
	Uptime  float64           `json:"uptime"`  // as in Candidate
	Reads   int64             `json:"reads"`   // reads of bodies served since it started

	// Leaving means that the node is handing its pointers and bodies over to others.
	Leaving bool `json:"leaving"`
	// SafeToStop means that every key would stay readable and writable if this node, and no other,
	// stopped now. It is also false while that is unknown, as it is just after another node has
	// failed. When it is false, NeededFor has a message that says why.
	SafeToStop bool   `json:"safe_to_stop"`
	NeededFor  string `json:"needed_for"`

	// Version is the version of the node's build. It is empty if the node does not report one.
	Version string `json:"version"`
}

// Window is one node's fingers and successors: the nodes through which it routes, and among
// which it chooses holders.
type Window struct {
	Node string `json:"node"`
	// Fingers lists the fingers and the successors, clockwise from Node.
	Fingers []Finger `json:"fingers"`
}

// Finger is one node of a Window, as the window's owner last heard of it.
type Finger struct {
	Name  string `json:"name"`
	ID    string `json:"id"`
	Alive bool   `json:"alive"`
	Zone  string `json:"zone"`
	// Successor is its position in the owner's list of successors, counted from 1, or 0 if it is
	// not in that list.
	Successor int `json:"successor"`
	// Powers lists each p for which this node is the successor of the owner's identifier plus 2^p.
	// The owner's first successor is also that for every smaller p.
	Powers []int `json:"powers"`

	// RTTMillis is the round-trip time from the owner, or nil if the owner has never measured it.
	RTTMillis       *float64           `json:"rtt_ms"`
	ReaderRTTMillis float64            `json:"reader_rtt_ms"` // as in Candidate
	Load            float64            `json:"load"`
	Uptime          float64            `json:"uptime"`
	Objects         int64              `json:"objects"`
	Free            int64              `json:"free"`
	Metrics         map[string]float64 `json:"metrics"` // metrics that the operator defined
}

// Route is the path of a lookup from one node to a key's successor. The key need not exist.
type Route struct {
	Key string `json:"key"`
	ID  string `json:"id"` // its identifier, in hex
	// Path names the nodes that a Chord lookup by fingers visits. The first is the node that was
	// asked, and the last is the successor.
	Path []string `json:"path"`
	// Direct means that the first node knows the whole ring, so that its requests skip the rest of
	// Path and go straight to the successor.
	Direct bool `json:"direct"`
}
