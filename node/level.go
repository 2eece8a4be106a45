package node

import "github.com/michord/michord"

// describeLevel adds the ring's feature level to its status.
func (n *Node) describeLevel(s *michord.Status) { s.Level = n.ring.Level() }
