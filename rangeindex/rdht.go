package rangeindex

import (
	"errors"
	"fmt"

	"github.com/michord/michord"
)

// rdht is a sorted list with long pointers. It has a node for each path that has
// items, named by that path, after a head whose label is empty.
//
// A node is linked once the chain of successors from the head reaches it, and
// stays so. Answers rest on two things that hold for every linked node:
//
//   - Each of its pointers names a linked node.
//   - The least of its forward pointers names the next linked node, its successor.
//
// Every other pointer only shortens a search, and may be missing or out of date.
// A node that is not linked is a draft. Only drafts point at drafts, so no search
// meets one, as long as it starts from a node that is known to be linked.
type rdht struct {
	landmarks landmarks
}

// follow reads a linked node, which is never absent from a sound index.
func (o *op) follow(l label) (node, error) {
	n, err := o.get(l.name())
	if err != nil {
		return node{}, err
	}
	if n.label = l; n.state == leaf {
		return n, nil
	}
	if err := o.checkExists(o.ctx); err != nil {
		return node{}, err
	}
	return node{}, fmt.Errorf("the object %q is gone, and an RDHT cannot be repaired: drop it, and load it again", o.prefix+l.name())
}

// errUnchanged is how a change says that a node needs no put.
var errUnchanged = errors.New("unchanged")

// amend changes the linked node n, and does so afresh each time that another
// writer has got there first. It returns the node as it left it.
func (o *op) amend(n node, change func(*node) error) (node, error) {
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
		if n, err = o.follow(n.label); err != nil {
			return node{}, err
		}
	}
}
