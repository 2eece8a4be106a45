package node

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/michord/michord/internal/wire"

	"github.com/michord/michord"
	"github.com/michord/michord/ring"
)

// describeLevel adds the ring's feature level to its status, with a warning that says what
// keeps it below the highest that this node supports.
func (n *Node) describeLevel(s *michord.Status) {
	top := cmp.Or(n.env.TopLevel, wire.TopLevel)
	s.Level = n.ring.Level()
	if s.Level == top {
		return
	}
	// The status has asked every node just now, so it knows best which of them answer.
	blockers := ring.Blockers{Older: n.ring.Blockers().Older}
	for _, node := range s.Nodes {
		if !node.Alive {
			blockers.Lost = append(blockers.Lost, node.Name)
		} else if node.Version == "" { // only the first release does not report its version
			blockers.Older = append(blockers.Older, node.Name)
		}
	}
	// This warning comes first, so that a long list of warnings does not cut it off.
	s.Warnings = slices.Insert(s.Warnings, 0, fmt.Sprintf("the ring is at feature level %d of %d: %s", s.Level, top, blockers.Advice()))
}
