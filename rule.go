package michord

import (
	"context"
	"time"
)

// A Rule sets the placement of later puts to the keys that start with a prefix.
//
// The rule with the longest matching prefix gives a put its defaults. The Where of every matching
// rule holds, together with the put's own.
type Rule struct {
	// Prefix may be empty, for a rule on all keys.
	Prefix string
	// Prefer, Copies and TTL are used by a put that leaves them zero.
	Prefer Preference
	Copies int
	TTL    time.Duration
	// Where is a constraint on the holders, as in [PutOptions], which no put can escape.
	Where string
	// Mirror selects the nodes that keep the prefix's pointers under read leases, so that even
	// their first read of a key needs no other node for its pointer. It is empty for none,
	// [MirrorAll], or a constraint in the form of Where.
	Mirror string
}

// MirrorAll, as a rule's Mirror, makes every node a mirror.
const MirrorAll = "all"

// A RuleStore keeps a ring's rules. A node and a client are both RuleStores.
type RuleStore interface {
	// SetRule adds a rule, or replaces the one with the same prefix. When it returns, the rule
	// holds at every node that can be reached.
	SetRule(ctx context.Context, rule Rule) error
	// DeleteRule removes the rule with exactly that prefix. It returns ErrNotFound if there is none.
	DeleteRule(ctx context.Context, prefix string) error
	// Rules returns the rules, sorted by prefix.
	Rules(ctx context.Context) ([]Rule, error)
}
