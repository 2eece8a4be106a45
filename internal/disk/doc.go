// Package disk is a node's database: named buckets of ordered keys, with atomic and durable
// batches. It is one bbolt file behind a write-ahead journal, which every writer in the node
// shares. It also tells the other packages how full the disk is (space.go) and whether it hangs
// (stall.go), and flushes their files (files.go).
//
// # How a write becomes durable
//
// [DB.Write] queues a batch. One goroutine appends all queued batches to the journal as one
// record, and flushes it. That is a commit (commit.go, journal.go). It then applies them to a
// memtable, which is a sorted map in memory (memtable.go). A read looks in the memtables first,
// and then in the file (read.go).
//
// When the memtable is large or old, it is frozen, and a checkpoint copies it into the file in
// the background (checkpoint.go). Commits continue meanwhile with a new memtable and the other of
// the two journals.
//
// These invariants hold at every instant, and so after any crash:
//
//   - Every acknowledged commit is wholly in the file, or has a flushed record in a journal.
//     Write returns only after the flush, and a journal is overwritten only after the file has
//     durably taken all its records.
//   - No reader sees a change that is not durable, since the memtable is changed after the flush.
//   - The file is always as some complete transaction left it. Both bbolt and the rewriter write
//     only to free pages, flush them, and then switch to them by writing one meta page.
//   - The file records the last commit that it wholly has, in the same transaction as the rows.
//     [Open] replays the journals from there (open.go). Applying a commit a second time changes
//     nothing, so a checkpoint that a crash interrupted simply starts again.
//
// # How damage is handled
//
// Every row has a checksum (row.go), and every bucket has a tally, which is the count of its rows
// and the sum of their checksums (tally.go). bbolt trusts its file, so this package reads the
// pages itself (page.go, snapshot.go, cursor.go). It checks the whole file when it opens it
// (check.go), and each page before bbolt changes it (verifier.go).
//
// A damaged row is never served. Nor is its key reported as absent, because the damage may be in
// the key. The row is removed (repair.go), and leaves a gap, which is the range of keys between
// its undamaged neighbours. A read that reaches a gap fails with [ErrDamaged], until the bucket's
// owner has recovered what it can and calls [Batch.AcceptLoss]. Damage that cannot be confined to
// gaps makes the whole database unusable (damage.go). So does damage to a flushed commit, which a
// proof distinguishes from a record torn by a crash (proof.go).
//
// # Other work on the file
//
// Compaction returns free pages to the file system (compact.go). It and repair use the rewriter,
// which writes bbolt's format directly (rewrite.go). A file of an older format is migrated in
// place (migrate.go). All changes to the file are made under one lock (writer.go).
package disk
