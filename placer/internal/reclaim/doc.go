// Package reclaim looks after the bodies on one node's disk. A [Reclaimer] is their garbage
// collector: it deletes those that no pointer needs. A [Scrubber] reads the rest, to find damage.
//
// # The problem
//
// A write stores its copies first and commits the pointer afterwards. So a holder whose copy no
// pointer names cannot tell, from that alone, whether the copy is garbage or whether a write that
// names it is still on its way. Waiting a fixed time is not safe, since a process may be paused
// for any length of time between the two steps.
//
// # Stamps
//
// Every write carries a stamp, which is a time on the clock of the key's arc. Each arc has a
// horizon, which is part of its replicated state and only moves forward, and it never applies a
// write whose stamp is at or before the horizon. A holder records a stamp in the header of each
// copy. Clocks decide only how soon the horizon passes a stamp, and never whether a deletion is
// safe.
//
// # Invariants
//
// Together these ensure that no pointer comes to name a copy that has been reclaimed.
//
//  1. A write that adds a holder to a pointer is sent with stamp S only after that holder has
//     durably recorded S, or a later stamp, with its copy. Puts see to that in placer/stamp.go,
//     and repair and migration in package move. Recording a stamp fails if the copy is gone.
//
//  2. An arc answers Unreferenced about a copy with stamp S only if its pointer does not name
//     the holder, and no write stamped S or earlier can change that. The answer comes from a
//     linearizable read, and once true it stays true. See pointers/references.go and
//     pointers/internal/state/reference.go.
//
//  3. A holder deletes a copy only on that answer, and only if the copy still has the stamp that
//     it asked about. The header is read before the question is sent, and objects.Store.Drop
//     compares the stamp under the lock that recording a stamp takes too.
//
// Suppose that a write will add this holder. By 1 it records its stamp first. If it does so before
// the header is read, then by 2 the answer is not Unreferenced while the write can still be
// applied, or while the pointer names the holder. If it does so between that read and the
// deletion, then by 3 the copy is kept. If it tries after the deletion, it fails, or makes a whole
// new copy.
//
// Nothing else here bears on safety. Release notices, sweeps and the watch list only decide when
// to ask, so one that is lost, repeated or late costs disk space for a while and no more. The
// grace period lets readers of an old version finish, and keeps its refs working.
//
// Two other places delete a copy. Package repair drops a damaged one by the same rule, without
// the grace period. And a publisher discards the copies of its own put that it knows no pointer
// will name: see placer/stamp.go.
package reclaim
