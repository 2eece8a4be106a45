package michordtest

import (
	"time"

	"github.com/michord/michord"
)

const (
	// reclaimAfter is node.DefaultReclaimAfter.
	reclaimAfter = 10 * time.Minute
	// maxRemovedBytes keeps a benchmark that overwrites its keys from holding every version.
	maxRemovedBytes = 64 << 20
	// versionOverhead is about the memory that a version takes besides its body.
	versionOverhead = 512
)

// removedVersions keeps the versions that no key has any more, so that their refs stay readable
// for a while, as they do until a ring reclaims the bodies.
type removedVersions struct {
	queue []removedVersion // in the order in which they were added
	bytes int64
}

type removedVersion struct {
	*version
	reclaimAt time.Time
}

func (v removedVersion) size() int64 { return int64(cap(v.body)) + versionOverhead }

// add records that v was removed at some time. An inline body is gone with its pointer.
func (r *removedVersions) add(v *version, at time.Time) {
	if v.pointer.Inline {
		return
	}
	added := removedVersion{v, at.Add(reclaimAfter)}
	r.queue, r.bytes = append(r.queue, added), r.bytes+added.size()
	for now := time.Now(); len(r.queue) > 0 && (r.bytes > maxRemovedBytes || !now.Before(r.queue[0].reclaimAt)); {
		r.bytes -= r.queue[0].size()
		r.queue[0] = removedVersion{}
		r.queue = r.queue[1:]
	}
}

// find returns the version with a generation, which is unique in a MemStore, or nil.
func (r *removedVersions) find(generation michord.Generation) *version {
	for _, v := range r.queue {
		if v.pointer.Generation == generation && time.Now().Before(v.reclaimAt) {
			return v.version
		}
	}
	return nil
}
