package pointers

import (
	"context"
	"encoding/binary"
	"errors"
	"maps"
	"slices"

	"github.com/michord/michord/internal/crew"
	"github.com/michord/michord/internal/disk"
	"github.com/michord/michord/internal/ring"
)

func (k *Keeper) replica(group groupID) *replica {
	k.mu.RLock()
	defer k.mu.RUnlock()
	return k.replicas[group]
}

func (k *Keeper) all() []*replica {
	k.mu.RLock()
	defer k.mu.RUnlock()
	return slices.Collect(maps.Values(k.replicas))
}

// holder returns the member here with the latest claim to a place, or nil.
func (k *Keeper) holder(place ring.ID) (best *replica) {
	const usualReplicas = 8 // which fit on the stack
	var version uint64
	k.mu.RLock()
	all := slices.AppendSeq(make([]*replica, 0, usualReplicas), maps.Values(k.replicas))
	k.mu.RUnlock()
	for _, r := range all {
		if a, _ := r.view(); a.Span.Contains(place) && (best == nil || a.Version > version) {
			best, version = r, a.Version
		}
	}
	return best
}

// claim reserves the right to create a member, which a split and a snapshot may
// race for. It is refused if the member exists, or ever has.
func (k *Keeper) claim(group groupID, number uint64) bool {
	k.mu.Lock()
	defer k.mu.Unlock()
	if k.replicas[group] != nil || k.claimed[group] || k.retired(group, number) {
		return false
	}
	k.claimed[group] = true
	return true
}

// create saves and starts a member, and ends any claim to it.
func (k *Keeper) create(s saved, with *disk.Batch) error {
	s.put(with)
	if err := k.cfg.DB.Write(with); err != nil {
		k.release(s.Arc.Group)
		return err
	}
	r, err := k.newReplica(s)
	if err != nil {
		k.cfg.Fail(err)
		return err
	}
	k.launch(r)
	return nil
}

// launch starts a member that was claimed, and ends the claim.
func (k *Keeper) launch(r *replica) {
	k.mu.Lock()
	k.replicas[r.group] = r
	delete(k.claimed, r.group)
	k.mu.Unlock()
	k.crew.Go(r.run)
	k.announce()
}

// unlist turns a member into a claim, to be released once it is deleted.
func (k *Keeper) unlist(r *replica) {
	k.mu.Lock()
	defer k.mu.Unlock()
	delete(k.replicas, r.group)
	k.claimed[r.group] = true
}

func (k *Keeper) release(group groupID) {
	k.mu.Lock()
	defer k.mu.Unlock()
	delete(k.claimed, group)
}

// retired answers true when in doubt.
func (k *Keeper) retired(group groupID, number uint64) bool {
	last, err := k.cfg.DB.Get(retiredBucket, bigEndian(group))
	return err != nil || len(last) == 8 && number <= binary.BigEndian.Uint64(last)
}

// onceApplied runs look, under its lock, on the member here of a group, as soon as that
// has applied an index. It fails if there is no sound member, or ctx ends first.
func (k *Keeper) onceApplied(ctx context.Context, group groupID, index uint64, look func(*replica) error) error {
	r := k.replica(group)
	if r == nil {
		return errNoSoundMember
	}
	try := func() (finished bool, err error) {
		r.mu.RLock()
		defer r.mu.RUnlock()
		switch {
		case r.gone || r.damage != sound:
			return true, errNoSoundMember
		case r.applied.Index < index:
			return false, nil
		}
		return true, look(r)
	}
	for pause := minPause; ; pause = min(2*pause, maxPause) {
		if finished, err := try(); finished {
			return err
		}
		if !crew.Sleep(ctx, pause) {
			return ctx.Err()
		}
	}
}

var errNoSoundMember = errors.New("the node has no sound member of that arc")
