package placer

import (
	"cmp"
	"context"
	"maps"
	"math"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/hashicorp/golang-lru/v2/simplelru"

	"github.com/michord/michord/internal/wire"
	"github.com/michord/michord/objects"
	"github.com/michord/michord/ring"
)

// Reads by ref pass no pointer, so only holders see all who read. They tell the
// key's successor, which adds up the audience of all the copies.
var audienceNotice = wire.Notice[audienceReport]{Name: "placer.audience"}

const (
	// reportAfter reads of one copy, its holder reports them.
	reportAfter = 4
	// maxAudiences bounds the objects whose readers a node counts as a holder, and
	// again as a successor. The least lately read are dropped.
	maxAudiences = 8192
	// An object's audience is about its latest memory reads, or those of the last
	// memorySpan if they are more. It names twice memory readers at most.
	memory     = 64
	memorySpan = 15 * time.Second
)

// audience counts reads by the node that made them.
type audience map[ring.ID]float64

type audienceReport struct {
	Key     string   `cbor:"1,keyasint"`
	Readers audience `cbor:"2,keyasint"`
}

func (a audience) total() (reads float64) {
	for _, count := range a {
		reads += count
	}
	return reads
}

// busiest returns the readers, those with most reads first.
func (a audience) busiest() []ring.ID {
	return slices.SortedFunc(maps.Keys(a), func(x, y ring.ID) int { return cmp.Compare(a[y], a[x]) })
}

// absorb takes a report that came some time after the last. Old reads fade only as
// new ones come, so that an object which is seldom read has an audience too. They
// fade only as time passes, or one busy holder's report would erase the others'.
func (a audience) absorb(fresh audience, after time.Duration) {
	fade := math.Exp(-min(fresh.total()/memory, after.Seconds()/memorySpan.Seconds()))
	for id := range a {
		a[id] *= fade
	}
	for id, count := range fresh {
		a[id] += count
	}
	a.bound()
}

// bound lets a sample of too many readers stand for them all. To keep just the
// busiest would shut out a crowd whose members each read little.
func (a audience) bound() {
	if len(a) <= 2*memory {
		return
	}
	step, passed := a.total()/memory, rand.Float64()
	for id, count := range a {
		var steps float64
		if steps, passed = math.Modf(passed + count/step); steps > 0 {
			a[id] = steps * step
		} else {
			delete(a, id)
		}
	}
}

// witness is a holder's count of the reads that it has not reported.
type witness struct {
	mu    sync.Mutex
	byKey *simplelru.LRU[string, audience]
	due   map[string]audience
}

func (w *witness) init() {
	w.byKey, _ = simplelru.NewLRU[string, audience](maxAudiences, nil) // it refuses only a size below one
	w.due = map[string]audience{}
}

func (w *witness) count(h objects.Header, reader ring.ID) {
	if !h.TrackReads {
		return
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	a, known := w.byKey.Get(h.Key)
	if !known {
		a = audience{}
		w.byKey.Add(h.Key, a)
	}
	a[reader]++
	a.bound()
	if (len(a) >= reportAfter || a.total() >= reportAfter) && len(w.due) < maxAudiences {
		w.due[h.Key] = a
	}
}

func (p *Placer) reportAudiences(ctx context.Context) {
	w := &p.witness
	w.mu.Lock()
	due := w.due
	if len(due) > 0 {
		w.due = map[string]audience{}
	} else {
		due = nil
	}
	for key := range due {
		w.byKey.Remove(key)
	}
	w.mu.Unlock()
	for key, readers := range due {
		switch successors, _, err := p.cfg.Ring.Successors(ctx, ring.KeyID(key), 1); {
		case err != nil: // if the reads go on, so do the reports
		case successors[0].ID == p.self:
			p.follower.hear(p.self, audienceReport{key, readers})
		default:
			audienceNotice.Send(p.cfg.Endpoint, successors[0], audienceReport{key, readers})
		}
	}
}
