// Package redir is ReDiR, OpenDHT's service discovery, on a [michord.Store]. Servers register under
// identifiers, and anyone finds the server that follows a key, with no list of
// them all in any one place.
//
// The identifiers are divided by a tree. Each of its nodes is an object that cuts
// its range into intervals, and names the lowest and highest server of each. A
// registration expires unless it is renewed. Answers are hints: they are exact
// once every server has renewed since the last one came or went.
package redir

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/bodyio/whole"
)

// ID is the identifier of a server or a key. Identifiers form a circle.
type ID uint64

// Hash returns the identifier of a server's name, or of a key.
func Hash(name string) ID {
	sum := sha256.Sum256([]byte(name))
	return ID(binary.BigEndian.Uint64(sum[:]))
}

// String returns the identifier as 16 hex digits.
func (id ID) String() string { return fmt.Sprintf("%016x", uint64(id)) }

// Tree is the directory of the servers of one service.
type Tree struct {
	Store michord.Store
	// Prefix begins the keys of its objects.
	Prefix string
	// Lease is how long a registration lasts. Clocks must agree to well within it.
	Lease time.Duration
}

// Register adds a server, or renews its registration. It descends from the root to the first
// level at which the server has an interval to itself, and records it wherever it is the
// lowest or the highest in its interval.
func (t Tree) Register(ctx context.Context, server ID) error {
	for level, alone := 0, false; !alone; level++ {
		err := t.edit(ctx, level, server, func(n *node) bool {
			below, above := n.neighbours(level, server)
			if alone = !below && !above; below && above {
				return false
			}
			n.remove(server)
			n.Servers = append(n.Servers, registration{server, time.Now().Add(t.Lease).UnixMilli()})
			slices.SortFunc(n.Servers, func(a, b registration) int { return cmp.Compare(a.ID, b.ID) })
			return true
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// Withdraw removes a server's registration before it expires.
func (t Tree) Withdraw(ctx context.Context, server ID) error {
	for level, more := 0, true; more && level < levels; level++ {
		err := t.edit(ctx, level, server, func(n *node) bool {
			more = len(n.Servers) > 0
			return n.remove(server)
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// edit applies change to the node that covers id on a level. If change returns true, it stores
// the node by compare-and-swap, and retries on a conflict.
func (t Tree) edit(ctx context.Context, level int, id ID, change func(*node) bool) error {
	key := t.key(level, id)
	return whole.Retry(ctx, func() error {
		n, generation, err := t.read(ctx, key)
		if err == nil && change(&n) {
			_, err = whole.Swap(ctx, t.Store, key, n.encode(), generation, michord.PutOptions{TTL: t.Lease})
		}
		return err
	})
}

func (t Tree) key(level int, id ID) string { return t.Prefix + "tree-" + id.String()[:level] }

// read returns a node without its expired registrations. An absent node is empty.
func (t Tree) read(ctx context.Context, key string) (node, michord.Generation, error) {
	body, generation, err := whole.Get(ctx, t.Store, key, maxNodeBytes)
	if errors.Is(err, michord.ErrNotFound) {
		return node{}, 0, nil
	} else if err != nil {
		return node{}, 0, err
	}
	n, err := decodeNode(key, body)
	now := time.Now().UnixMilli()
	n.Servers = slices.DeleteFunc(n.Servers, func(r registration) bool { return r.Expires <= now })
	return n, generation, err
}
