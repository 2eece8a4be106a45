package pointers

import (
	"context"
	"encoding/binary"
	"errors"
	"maps"
	"slices"
	"sync"

	"github.com/michord/michord/internal/disk"
	"github.com/michord/michord/internal/tasks"
	"github.com/michord/michord/pointers/internal/raftlog"
	"github.com/michord/michord/pointers/internal/state"
	"github.com/michord/michord/ring"
)

// replicaSet is the replicas that exist on this node, and those that are being created or
// destroyed. It ensures that a group has at most one replica here at a time, and that a
// replica which was destroyed is never created again under the same number.
type replicaSet struct {
	db *disk.DB

	// mu guards the fields below. It is never held while a replica's lock is taken.
	mu sync.RWMutex
	// started means that the replicas on disk have been loaded.
	started bool
	byGroup map[state.GroupID]*replica
	// reserved has the groups whose replica is being created or destroyed.
	reserved map[state.GroupID]bool
	// receiving maps each group whose snapshot is arriving to the bucket that it is filling.
	receiving map[state.GroupID]string
}

func newReplicaSet(db *disk.DB) *replicaSet {
	return &replicaSet{
		db:        db,
		byGroup:   map[state.GroupID]*replica{},
		reserved:  map[state.GroupID]bool{},
		receiving: map[state.GroupID]string{},
	}
}

func (s *replicaSet) get(group state.GroupID) *replica {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return s.byGroup[group]
}

func (s *replicaSet) all() []*replica {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return slices.Collect(maps.Values(s.byGroup))
}

// owner returns the replica here whose span covers an identifier, or nil. Of several, it
// returns the one with the highest version, since the others are out of date.
func (s *replicaSet) owner(id ring.ID) (best *replica) {
	const usualReplicas = 8 // This many fit on the stack.
	var version uint64
	s.mu.RLock()
	all := slices.AppendSeq(make([]*replica, 0, usualReplicas), maps.Values(s.byGroup))
	s.mu.RUnlock()
	for _, r := range all {
		if a, _ := r.current(); a.Span.Contains(id) && (best == nil || a.Version > version) {
			best, version = r, a.Version
		}
	}
	return best
}

// reserve obtains the right to create a replica, for which a split and a snapshot may race. It
// is refused if the replica exists, or ever has.
func (s *replicaSet) reserve(group state.GroupID, number uint64) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.byGroup[group] != nil || s.reserved[group] || s.retired(group, number) {
		return false
	}
	s.reserved[group] = true
	return true
}

// remove replaces a replica with a reservation, which is released once the replica has been
// deleted from the disk.
func (s *replicaSet) remove(r *replica) {
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.byGroup, r.group)
	s.reserved[r.group] = true
}

func (s *replicaSet) release(group state.GroupID) {
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.reserved, group)
}

// retired reports whether a replica with that number has been destroyed here. It answers true
// if the database cannot tell.
func (s *replicaSet) retired(group state.GroupID, number uint64) bool {
	last, err := s.db.Get(raftlog.RetiredBucket, raftlog.BigEndian(group))
	return err != nil || len(last) == 8 && number <= binary.BigEndian.Uint64(last)
}

// onceApplied waits until the local replica of a group has applied an index, and then runs
// look under the replica's lock. It fails if there is no undamaged replica, or if ctx ends
// first.
func (h *Host) onceApplied(ctx context.Context, group state.GroupID, index uint64, look func(*replica) error) error {
	r := h.replicas.get(group)
	if r == nil {
		return errNoUndamagedMember
	}
	try := func() (finished bool, err error) {
		r.mu.RLock()
		defer r.mu.RUnlock()
		switch {
		case r.role.unavailable || r.health.damage != raftlog.Undamaged:
			return true, errNoUndamagedMember
		case r.applied.Index < index:
			return false, nil
		}
		return true, look(r)
	}
	for pause := minPause; ; pause = min(2*pause, maxPause) {
		if finished, err := try(); finished {
			return err
		}
		if !tasks.Sleep(ctx, pause) {
			return ctx.Err()
		}
	}
}

var errNoUndamagedMember = errors.New("the node has no sound member of that arc")

func (s *replicaSet) startReceiving(header snapshotHeader, bucket string) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if _, busy := s.receiving[header.Group]; busy || !s.started || s.retired(header.Group, header.Number) {
		return errUnwanted
	}
	s.receiving[header.Group] = bucket
	return nil
}

func (s *replicaSet) isReceiving(group state.GroupID) bool {
	s.mu.RLock()
	defer s.mu.RUnlock()
	_, filling := s.receiving[group]
	return filling
}

func (s *replicaSet) stopReceiving(group state.GroupID) {
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.receiving, group)
}
