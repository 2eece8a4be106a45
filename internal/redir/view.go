package redir

import "context"

// View looks up many keys, and reads each node of the tree at most once. So it does not see
// later changes. It is not safe for concurrent use.
type View struct {
	tree  Tree
	nodes map[string]node
}

// View returns a new View, which has read nothing yet.
func (t Tree) View() *View { return &View{tree: t, nodes: map[string]node{}} }

// Lookup returns the first server at or after key, going round the circle. found is false if
// no server is registered. It descends from the root for as long as key lies between two
// servers of one interval.
func (v *View) Lookup(ctx context.Context, key ID) (server ID, found bool, err error) {
	for level := 0; ; level++ {
		n, err := v.node(ctx, level, key)
		if err != nil {
			return 0, false, err
		}
		switch next, ok := n.successor(key); {
		case ok && (!found || next < server):
			server, found = next, true
		case level == 0 && len(n.Servers) > 0:
			return n.Servers[0].ID, true, nil
		}
		if below, above := n.neighbours(level, key); !below || !above {
			return server, found, nil
		}
	}
}

func (v *View) node(ctx context.Context, level int, id ID) (n node, err error) {
	key := v.tree.key(level, id)
	n, known := v.nodes[key]
	if !known {
		if n, _, err = v.tree.read(ctx, key); err == nil {
			v.nodes[key] = n
		}
	}
	return n, err
}
