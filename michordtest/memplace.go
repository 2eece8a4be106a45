package michordtest

import (
	"slices"

	"github.com/michord/michord"
	"github.com/michord/michord/placer"
	"github.com/michord/michord/ring"
)

// defaultNodes is the ring of a MemStore that has no Nodes.
var defaultNodes = []michord.Candidate{{Name: "mem", Uptime: 1, Free: 1 << 40}}

func (s *MemStore) nodes() []michord.Candidate {
	if len(s.Nodes) == 0 {
		return defaultNodes
	}
	return s.Nodes
}

// chooseHolders checks a pointer's preference and where, and returns the nodes that a put with
// them would choose, with the reason for each.
func (s *MemStore) chooseHolders(p michord.Pointer) (holders, reasons []string, err error) {
	ranker, err := placer.NewRanker(p.Prefer, p.Where, s.Scorers)
	if err != nil {
		return nil, nil, err
	}
	nodes := s.nodes()
	ranking, err := ranker.Rank(nodes, placer.RankOptions{Copies: p.Copies, Publisher: nodes[0].Name, Key: p.Key})
	for _, node := range ranking {
		if node.Holder {
			holders, reasons = append(holders, node.Name), append(reasons, node.Reason)
		}
	}
	return holders, reasons, err
}

// successor names the node that follows a key on the ring. As in a placer.Ranker, a node's
// identifier is the hash of its name.
func (s *MemStore) successor(key string) string {
	nodes := s.nodes()
	if len(nodes) == 1 {
		return nodes[0].Name
	}
	ids := make([]ring.ID, len(nodes))
	for i, node := range nodes {
		ids[i] = ring.KeyID(node.Name)
	}
	id, _ := ring.Successor(ring.KeyID(key), ids) // it fails only if there are no nodes
	return nodes[slices.Index(ids, id)].Name
}
