package ring

import (
	"math/rand/v2"

	"github.com/michord/michord/internal/disk"
)

// A rewind is the restoring of a node's disk from an older copy. The node has then forgotten Raft
// votes and entries that other nodes count on, and nothing on its disk shows that. This file
// detects a rewind, and package pointers recovers from it.
//
// A run is the life of one process. Each node advertises its run and a count of its writes, and
// each heartbeat tells its receiver the counts that the sender has heard from it. Detection rests
// on these invariants:
//
//   - Unless the disk was rewound, a run starts with a count at least as high as any that an
//     earlier run advertised. That holds because the count covers only durable commits. So a
//     higher count from another run is proof of lost writes, and a plain crash never gives one.
//   - A new run does not erase the evidence against it. Its first heartbeat replaces the count in
//     the peer's route table, so the peer keeps the last count of the previous run as well, and
//     sends both. The node compares them with its count at the start of the run, so the writes
//     that it has made since do not hide the loss either.
//   - The same evidence is not acted on twice. On detecting a rewind, the node adds an offset to
//     its count that brings it up to the count that it heard. If it crashes before the offset is
//     saved, it can only detect a rewind once too often, which is safe.
//   - The node stays marked as rewound, across restarts, until it has recovered from the latest
//     rewind. Every detection raises the offset, so the offset identifies the rewind, and Recover
//     does nothing if it is given an earlier one.
//
// Writes that no other node has heard of can be lost unnoticed here. Package pointers calls
// NoteRewind if a leader shows it that such a write is missing.

// writeCount is how many writes a node had made at some moment of one run.
type writeCount struct {
	_ struct{} `cbor:",toarray"`
	// Run is a random number other than zero.
	Run    uint64
	Writes uint64
}

// rewindState is the part of a rewindDetector that is saved.
type rewindState struct {
	// Offset is added to the database's count of commits, to make up for those that were lost.
	Offset uint64 `cbor:"1,keyasint,omitempty"`
	// Rewound is set from the detection of a rewind until Recover.
	Rewound bool `cbor:"2,keyasint,omitempty"`
}

const rewindSetting = disk.Setting[rewindState]("rewind")

// rewindDetector keeps this node's count of writes. Ring.mu guards it.
type rewindDetector struct {
	state rewindState
	// atStart has this run, and the database's commits at its start plus the present offset.
	atStart writeCount
}

// newRewindDetector starts a new run, on a database that has made so many commits.
func newRewindDetector(saved rewindState, commits uint64) rewindDetector {
	return rewindDetector{state: saved, atStart: writeCount{Run: rand.Uint64() | 1, Writes: commits + saved.Offset}}
}

// count returns what the node advertises once its database has made so many commits.
func (d *rewindDetector) count(commits uint64) writeCount {
	return writeCount{Run: d.atStart.Run, Writes: commits + d.state.Offset}
}

// lostWrites returns the number of writes that a count proves the disk to have lost.
func (d *rewindDetector) lostWrites(heard writeCount) uint64 {
	if heard.Run == d.atStart.Run || heard.Writes <= d.atStart.Writes {
		return 0
	}
	return heard.Writes - d.atStart.Writes
}

// record notes a rewind that lost so many writes.
func (d *rewindDetector) record(lost uint64) {
	d.state = rewindState{Offset: d.state.Offset + lost, Rewound: true}
	d.atStart.Writes += lost
}

// writesHeardFrom returns the last count that this node has heard from each of another node's
// two latest runs. The caller holds r.mu.
func (r *Ring) writesHeardFrom(id ID) []writeCount {
	if e := r.routes.byID[id]; e != nil {
		return []writeCount{e.node.WriteCount, e.previousRun}
	}
	return nil
}

// checkWriteCounts looks for proof of a rewind in the counts that a peer has heard from this
// node. The caller holds r.mu.
func (r *Ring) checkWriteCounts(heard []writeCount) {
	for _, count := range heard {
		if lost := r.rewind.lostWrites(count); lost > 0 {
			r.markRewound(lost)
		}
	}
}

// NoteRewind marks the node as rewound. It is for a caller that has its own proof that the
// node's disk has lost writes.
func (r *Ring) NoteRewind() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.markRewound(1)
}

// markRewound records a rewind, and has it saved and acted on. The caller holds r.mu.
func (r *Ring) markRewound(lostWrites uint64) {
	if !r.rewind.state.Rewound {
		r.cfg.Log.Warn("this node's data directory is an older copy: it will not vote in an arc until it has caught up")
	}
	r.rewind.record(lostWrites)
	r.notifyChanged()
}

// Rewound returns a number that identifies the rewind from which this node has yet to recover,
// or zero if there is none.
func (r *Ring) Rewound() uint64 {
	r.mu.RLock()
	defer r.mu.RUnlock()
	if !r.rewind.state.Rewound {
		return 0
	}
	return r.rewind.state.Offset
}

// Recover declares that the node has recovered from a rewind that Rewound returned. It does
// nothing if another rewind has been detected since.
func (r *Ring) Recover(rewind uint64) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.rewind.state.Offset == rewind {
		r.rewind.state.Rewound = false
		r.saveNow.Fire()
	}
}
