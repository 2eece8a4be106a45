package rangeindex

import (
	"errors"
	"fmt"

	"github.com/michord/michord"
)

// rdht is a sorted linked list with long links, which the paper calls pointers. It has a node for
// each path that has items, named by that path. The first node is the head, whose label is empty.
//
// A node is linked once the chain of successors from the head reaches it. It then stays linked,
// because an RDHT has no delete. A node that is stored but not linked is a draft. Answers rest on
// two invariants, which hold for every linked node:
//
//  1. Each of its links names a linked node. It gains a link to a new node only by the put that
//     links that node, or afterwards. So only drafts point at drafts, and a search that starts
//     from a linked node never meets one.
//  2. The least of its forward links names the next linked node, its successor. New nodes are
//     linked by one conditional put on their predecessor, which fails if that node's successor has
//     changed (rdht_splice.go), and pruning never drops the link to a neighbour.
//
// Every other link is a shortcut. It only shortens a search, and may be missing or out of date.
type rdht struct {
	landmarks landmarks
}

// getLinked reads a linked node of an RDHT. Such a node is absent only if the index was
// dropped or damaged, so that is an error.
func (o *op) getLinked(l label) (node, error) {
	n, err := o.get(l.name())
	if err != nil {
		return node{}, err
	}
	n.label = l
	if n.state == leaf {
		return n, nil
	}
	if err := o.checkExists(o.ctx); err != nil {
		return node{}, err
	}
	return node{}, fmt.Errorf("the object %q is gone, and an RDHT cannot be repaired: drop it, and load it again", o.prefix+l.name())
}

// errUnchanged is returned by the function given to updateLinked when the node needs no put.
var errUnchanged = errors.New("unchanged")

// updateLinked applies change to the linked node n, and writes it. Whenever another writer
// gets there first, it reads the node again and retries. It returns the node's final version.
func (o *op) updateLinked(n node, change func(*node) error) (node, error) {
	for {
		if err := change(&n); errors.Is(err, errUnchanged) {
			return n, nil
		} else if err != nil {
			return node{}, err
		}
		written, err := o.put(n.label.name(), n)
		if !errors.Is(err, michord.ErrCondition) {
			return written, err
		}
		if n, err = o.getLinked(n.label); err != nil {
			return node{}, err
		}
	}
}
