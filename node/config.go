package node

import (
	"log/slog"
	"net"
	"time"

	"github.com/michord/michord/internal/formats/nodespec"

	"github.com/michord/michord"
	"github.com/michord/michord/metrics"
)

// The values of a Config's fields where they are left zero.
const (
	DefaultListen       = ":7400"
	DefaultReplicas     = 3
	DefaultRepairAfter  = 5 * time.Minute
	DefaultReclaimAfter = 10 * time.Minute
	DefaultCache        = 64 << 20
)

const maxReplicas = 9

// Config describes a node. Only DataDir is required. The same Config restarts
// the node.
type Config struct {
	// DataDir holds the node's identity, pointers and bodies. It is created if
	// need be. A node with an empty one and no Join creates a new ring.
	DataDir string
	// Listen is the UDP address for other nodes.
	Listen string
	// Socket, if set, is used instead of Listen. The node closes it.
	Socket net.PacketConn
	// Advertise is the HOST:PORT at which others reach this node. The default
	// is the address listened on or, where that is a wildcard, this machine's,
	// which the node follows when it changes.
	Advertise string
	// Join lists the HOST:PORT of some members. Any one that answers will do.
	Join []string
	// Secret is what the ring's members share. A node that creates a ring
	// without one makes one up, and keeps it in DataDir.
	Secret string

	// Name must be unique in the ring. The default is the start of the node's
	// identifier.
	Name string
	// Zone names the nodes that may fail together. Copies and arcs are spread
	// over zones.
	Zone string
	// Tags are what a put's Where selects by.
	Tags map[string]string
	// Metrics are the operator's own numbers. See also Node.SetMetric.
	Metrics map[string]float64
	// Location is where the node is, for the preference near:LAT,LON. It may be nil.
	Location *michord.Location
	// Bandwidth, in bytes a second, is what load is measured against. The
	// default is 100 Mbit/s. Repair brings in copies at up to half of it.
	Bandwidth int64

	// The storage policy limits the bodies that this node holds: their total size in bytes, their
	// number, the size of each, and their time to live. Zero means no limit. With a MaxTTL the
	// node takes no body that is to be kept for good.
	Capacity      int64
	MaxObjects    int64
	MaxObjectSize int64
	MaxTTL        time.Duration

	// Replicas is how many nodes keep each pointer. It counts only when this
	// node creates the ring. More survive more failures, and slow each write.
	Replicas int
	// RepairAfter is how long a node may be lost before others take over its
	// pointers and bodies. Shorter restores safety sooner, and turns more
	// restarts into needless copying.
	RepairAfter time.Duration
	// ReclaimAfter is how long a body outlives the last pointer to it, so that
	// its readers can finish and its refs keep working.
	ReclaimAfter time.Duration
	// Cache is the memory, in bytes, in which the node keeps bodies that it has read from other
	// nodes. A body is kept if it takes at most an eighth of that. Zero means DefaultCache, and a
	// negative number means no cache.
	Cache int64

	// Scorers are this program's own preferences, which a put through this
	// node names as "func:NAME".
	Scorers map[string]michord.Scorer
	// Log receives warnings and changes to the ring. Nil discards them.
	Log *slog.Logger
}

func (c Config) profile() metrics.Profile {
	return metrics.Profile{
		Zone:      c.Zone,
		Tags:      c.Tags,
		Location:  c.Location,
		Bandwidth: c.Bandwidth,
		Policy: metrics.Policy{
			Capacity:      c.Capacity,
			MaxObjects:    c.MaxObjects,
			MaxObjectSize: c.MaxObjectSize,
			MaxTTL:        c.MaxTTL,
		},
	}
}

// check refuses a bad Config before anything is created.
func (c Config) check() error {
	switch {
	case c.DataDir == "":
		return michord.ErrInvalid.Errorf("a node needs a data directory")
	case c.Replicas < 0 || c.Replicas > maxReplicas:
		return michord.ErrInvalid.Errorf("%d replicas is not between 1 and %d", c.Replicas, maxReplicas)
	case c.RepairAfter < 0 || c.ReclaimAfter < 0:
		return michord.ErrInvalid.Errorf("the times to repair and to reclaim after cannot be negative")
	}
	if c.Name != "" {
		if err := nodespec.CheckLabel("name", c.Name); err != nil {
			return err
		}
	}
	for _, addr := range c.Join {
		if err := checkAddress("join", addr); err != nil {
			return err
		}
	}
	if c.Advertise != "" {
		if err := checkAddress("advertise", c.Advertise); err != nil {
			return err
		}
	}
	if err := nodespec.CheckCustom(c.Metrics); err != nil {
		return err
	}
	return c.profile().Check()
}
