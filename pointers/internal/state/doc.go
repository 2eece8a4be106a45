// Package state is the replicated state machine of one arc: its span and members, the
// pointers of its keys, and the commands that change them.
//
// Every member of an arc applies the same commands in the same order, and so holds the same
// state. For that reason nothing here reads a clock, draws on the network or consults the
// ring. Whatever a command depends on, such as the time, the leader writes into the command.
//
// The commands keep three invariants across all the arcs of a ring:
//
//   - At most one arc serves an identifier. A split gives the child exactly what the parent
//     gives up, in one entry, and the receiver of a hand-over extends its span only after the
//     sender has frozen for good. See [ArcChange] and [HandoverStep].
//   - A key's generation only rises. It comes from a counter of the arc, which both halves of
//     a split inherit, and of which a hand-over keeps the higher.
//   - A write is applied at most once, however often it is sent. See [Write].
package state
