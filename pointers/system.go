package pointers

import (
	"strings"

	"github.com/michord/michord/pointers/internal/state"
)

// SystemKey returns the key under which michord keeps something of its own. It is not valid UTF-8,
// so no user can name it, and no listing, walk, watch or mirror includes it. It is plumbing for
// package node.
func SystemKey(name string) string { return state.SystemPrefix + name }

// SystemName reverses SystemKey, and reports false for a user's key. It is plumbing for package
// node.
func SystemName(key string) (name string, ok bool) { return strings.CutPrefix(key, state.SystemPrefix) }
