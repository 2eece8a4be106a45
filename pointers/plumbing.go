package pointers

import (
	"github.com/michord/michord/pointers/internal/plan"
	"github.com/michord/michord/pointers/internal/state"
)

// The names in this file are plumbing: packages placer and node exchange them with a Router or
// a Host, which no program outside this module can obtain. They may change in any release.

type (
	// Record is a pointer as an arc stores it.
	Record = state.Record
	// Entry is a record together with its key.
	Entry = state.Entry
	// Change is a committed change to one key.
	Change = state.Change
	// Reference is a holder's question whether a key's pointer names its copy of a body.
	Reference = state.Reference
	// ReferenceState is an arc's answer to that question.
	ReferenceState = state.ReferenceState
	// ReplicaStatus is what a node reports of one of its replicas.
	ReplicaStatus = plan.ReplicaStatus
)

// These are the answers of CheckReferences. Only Unreferenced allows a holder to delete its copy.
const (
	Undecided    = state.Undecided
	Referenced   = state.Referenced
	Unreferenced = state.Unreferenced
	MovedAway    = state.MovedAway
)
