package node

import (
	"context"

	"github.com/michord/michord"
)

var _ michord.RuleStore = (*Node)(nil)

// SetRule implements michord.RuleStore. It fails with ErrNoMatch if no node satisfies the rule's
// Where or its Mirror.
func (n *Node) SetRule(ctx context.Context, rule michord.Rule) error {
	if err := n.checkRunning(); err != nil {
		return err
	}
	return n.placer.SetRule(ctx, rule)
}

// DeleteRule implements michord.RuleStore.
func (n *Node) DeleteRule(ctx context.Context, prefix string) error {
	if err := n.checkRunning(); err != nil {
		return err
	}
	return n.placer.DeleteRule(ctx, prefix)
}

// Rules implements michord.RuleStore. It returns the rules that this node goes by, and calls no
// other node.
func (n *Node) Rules(context.Context) ([]michord.Rule, error) {
	if err := n.checkRunning(); err != nil {
		return nil, err
	}
	return n.placer.Rules(), nil
}
