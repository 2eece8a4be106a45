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
//     replicated state says that read leases may exist, and no proposal to change that flag is
//     under way. A new leader that finds the flag set holds such writes back for a whole lease.
//   - A leader clears the flag only when every lease has ended, those of earlier leaders too.
//   - An arc cannot split or freeze while the flag is set, so a lease never outlives the arc's
//     ownership of a key.
//   - An arc that has lost its quorum may be rebuilt from a copy that lacks the flag. So a rebuild
//     waits for a whole lease, and a node takes no renewal from a node that has been forgotten.
//
// The invariant shows that a version stays current once it has been granted. It was also current
// at that time. The leader grants only what it has applied, which is committed, and it has
// applied every write to the key that it has proposed. A deposed leader may not know of its
// successor's writes, but those replace nothing while one of its leases is in force.
//
// A member of the arc is sent no pointers. It has a grant on every row of its own replica, which
// may lag. So the leader names a position in the log, when the session opens and whenever it gives
// a grant back, and the member answers only from a replica that has applied that much.
//
// A grant never says that a key is absent. So a put that creates a key contradicts no grant, and
// waits for nothing. That holds only if the key has no row, not even an expired one, and no other
// write to it is under way.
//
// An object expires by its leader's clock. Each renewal carries a reading of that clock, and the
// subscriber stops answering when the object may have expired by it. If the clock jumps, reads are
// still linearizable: none finds an object gone until its deletion has been committed, and that
// deletion is a write like any other.
//
// A write waits for all its revocations at once, so a reader that has died delays it by at most
// [LeaseWait]. The leader then ends that session, and does not count the node's next Open as a
// renewal. So a reader that cannot hear the leader does not delay one write after another.
//
// [Table] is the leader's side, and [Cache] is the subscriber's.
//
// # Watches
//
// A watch's session gets each change after it has been applied, and no write waits for it.
// Changes are ordered by the arc's change clock (see state.Arc.Changed), which keeps rising
// through elections, splits and hand-overs. So a single number, a position, says how far a
// watcher has got in a span. Every replica keeps a [History] of recent changes, from which a
// leader brings a returning watcher up to date. If the history does not reach back far enough,
// the watcher is told to reset.
//
// A rebuild may lose changes that a watcher has seen. It moves the change clock up to the wall
// clock, which is beyond every earlier position unless the nodes' clocks differ by more than a
// minute, and it starts the history there. So every such watcher is told to reset.
package subscription
