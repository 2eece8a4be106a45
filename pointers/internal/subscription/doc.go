// Package subscription is the stream of updates from an arc's leader to another node. It
// carries both read leases and watches. It does no I/O of its own: package pointers delivers
// its messages and tells it the time.
//
// A subscriber opens a session with the leader, and renews it for as long as it needs it. The
// leader numbers the updates of a session. The subscriber applies them strictly in order, and
// closes the session if one is missing. Nothing is ever sent again.
//
// # Read leases
//
// A session with a read lease has grants. A grant lets the subscriber answer linearizable reads
// of one key without asking, for as long as the lease lasts. The protocol keeps one invariant:
//
//	A write that replaces or deletes a version is not proposed to Raft while any node
//	can still answer with that version under a grant.
//
// A write that is not in the log is neither acknowledged nor visible, so a read under a grant
// always returns the current version. The invariant holds for these reasons:
//
//   - Before it proposes such a write, the leader revokes every grant on the key, and gives no
//     new one until the write has been applied or dropped. For each session it waits until the
//     revocation is acknowledged, or until the lease that the session had at that time has
//     run out. Later renewals do not count, because they follow the revocation in the stream:
//     a subscriber that has seen one has seen the revocation too.
//   - The subscriber times its lease from before it sent the request. The leader times it from
//     when it answered, and for longer, to allow for clocks that run at different rates.
//   - A leader renews a read lease only while it holds its own leader's lease, so every read
//     lease began before the next leader was elected. And it does so only while the arc's
//     replicated state says that read leases may exist. A new leader that finds that flag set
//     holds such writes back for a whole lease.
//   - An arc cannot split or freeze while the flag is set, so a lease never outlives the arc's
//     ownership of a key. A leader clears the flag only when every lease has ended.
//
// A grant never says that a key is absent. So a put that creates a key contradicts no grant, and
// waits for nothing.
//
// [Table] is the leader's side, and [Cache] is the subscriber's.
//
// # Watches
//
// A watch's session gets each change after it has been applied, and no write waits for it.
// Changes are ordered by the arc's change clock (see state.Arc.Changed), which keeps rising
// through elections, splits and hand-overs. So a single number, a position, says how far a
// watcher has got in a span. Every replica keeps a [History] of recent changes, from which a
// leader brings a returning watcher up to date.
package subscription
