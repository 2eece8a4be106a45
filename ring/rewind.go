package ring

import "github.com/michord/michord/internal/disk"

// A node whose disk was restored from an older copy has forgotten votes and
// entries that others count on, and cannot know that by itself. So each node
// advertises a count of its writes, and each greeting tells it the counts that
// the peer heard from its latest runs. One above that with which this run began
// is proof.

// WriteCount is how far one run of a node had written.
type WriteCount struct {
	_      struct{} `cbor:",toarray"`
	Run    uint64
	Writes uint64
}

type rewind struct {
	// Offset is added to the database's count, to take it past any that was heard.
	Offset uint64 `cbor:"1,keyasint,omitempty"`
	// Rewound stays set, across restarts, until Recover.
	Rewound bool `cbor:"2,keyasint,omitempty"`
}

const rewindSetting = disk.Setting[rewind]("rewind")

// marksOf is what this node has heard of another's writes. r.mu is held.
func (r *Ring) marksOf(id ID) []WriteCount {
	if e := r.routes.byID[id]; e != nil {
		return []WriteCount{e.node.WriteCount, e.former}
	}
	return nil
}

// checkMarks is called with r.mu held.
func (r *Ring) checkMarks(heard []WriteCount) {
	for _, m := range heard {
		if m.Run == r.began.Run || m.Writes <= r.began.Writes {
			continue
		}
		r.markRewound(m.Writes - r.began.Writes)
		r.began.Writes = m.Writes
	}
}

// NoteRewind is for other proof than a greeting's that this node's disk has lost writes.
func (r *Ring) NoteRewind() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.markRewound(1)
	r.began.Writes++
}

// markRewound is called with r.mu held.
func (r *Ring) markRewound(lostWrites uint64) {
	if !r.rewind.Rewound {
		r.cfg.Log.Warn("this node's data directory is an older copy: it will not vote in an arc until it has caught up")
	}
	r.rewind = rewind{Offset: r.rewind.Offset + lostWrites, Rewound: true}
	r.announce()
}

// Rewound is zero unless this node's disk is known to have lost writes. It is
// then a number that tells this rewind from any other.
func (r *Ring) Rewound() uint64 {
	r.mu.RLock()
	defer r.mu.RUnlock()
	if !r.rewind.Rewound {
		return 0
	}
	return r.rewind.Offset
}

// Recover declares that what one rewind lost has been made good.
func (r *Ring) Recover(rewind uint64) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.rewind.Offset == rewind {
		r.rewind.Rewound = false
		r.rememberNow.Fire()
	}
}
