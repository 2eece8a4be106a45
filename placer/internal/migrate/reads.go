package migrate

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

// Reads by ref do not pass the pointer, so only the holders see all who read an object. Each
// reports its readers to the key's successor, which adds up the reports of all the copies.
var readsNotice = wire.Notice[readsReport]{Name: "placer.audience"}

type readsReport struct {
	Key     string    `cbor:"1,keyasint"`
	Readers readStats `cbor:"2,keyasint"`
}

const (
	// reportAfter is how many reads of a copy its holder gathers before it reports them.
	reportAfter = 4
	// maxTracked bounds the objects whose readers a node counts as a holder, and again as a
	// successor. The least recently read are dropped.
	maxTracked = 8192
	// An object's statistics cover about its latest historyReads reads, or those of the last
	// historySpan if they are more. They name at most twice historyReads readers.
	historyReads = 64
	historySpan  = 15 * time.Second
)

// readStats counts an object's reads by the node that made them.
type readStats map[ring.ID]float64

func (s readStats) total() (reads float64) {
	for _, count := range s {
		reads += count
	}
	return reads
}

// busiest returns the readers, those with most reads first.
func (s readStats) busiest() []ring.ID {
	return slices.SortedFunc(maps.Keys(s), func(x, y ring.ID) int { return cmp.Compare(s[y], s[x]) })
}

// merge adds a report that came some time after the last one, and lets the old counts decay.
//
// Decay needs both new reads and time. Without the first, an object that is seldom read would
// have no statistics. Without the second, one busy holder's report would erase the others'.
func (s readStats) merge(report readStats, after time.Duration) {
	decay := math.Exp(-min(report.total()/historyReads, after.Seconds()/historySpan.Seconds()))
	for id := range s {
		s[id] *= decay
	}
	for id, count := range report {
		s[id] += count
	}
	s.bound()
}

// bound replaces too many readers with a weighted sample of them. To keep just the busiest would
// shut out a crowd whose members each read little.
func (s readStats) bound() {
	if len(s) <= 2*historyReads {
		return
	}
	step, passed := s.total()/historyReads, rand.Float64()
	for id, count := range s {
		var steps float64
		steps, passed = math.Modf(passed + count/step)
		if steps > 0 {
			s[id] = steps * step
		} else {
			delete(s, id)
		}
	}
}

// readCounter is a holder's count of the reads that it has not reported yet.
type readCounter struct {
	mu    sync.Mutex
	byKey *simplelru.LRU[string, readStats]
	// due has those of byKey that have enough reads to report.
	due map[string]readStats
}

func newReadCounter() *readCounter {
	byKey, _ := simplelru.NewLRU[string, readStats](maxTracked, nil) // it refuses only a size below one
	return &readCounter{byKey: byKey, due: map[string]readStats{}}
}

// count notes one read of a copy held here.
func (c *readCounter) count(h objects.Header, reader ring.ID) {
	if !h.TrackReads {
		return
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	s, known := c.byKey.Get(h.Key)
	if !known {
		s = readStats{}
		c.byKey.Add(h.Key, s)
	}
	s[reader]++
	s.bound()
	if (len(s) >= reportAfter || s.total() >= reportAfter) && len(c.due) < maxTracked {
		c.due[h.Key] = s
	}
}

// takeDue removes and returns the counts that are to be reported.
func (c *readCounter) takeDue() map[string]readStats {
	c.mu.Lock()
	defer c.mu.Unlock()
	if len(c.due) == 0 {
		return nil
	}
	due := c.due
	c.due = map[string]readStats{}
	for key := range due {
		c.byKey.Remove(key)
	}
	return due
}

// reportReads sends the counts that are due to their keys' successors.
func (m *Migrator) reportReads(ctx context.Context) {
	for key, readers := range m.counter.takeDue() {
		switch successors, _, err := m.cfg.Ring.Successors(ctx, ring.KeyID(key), 1); {
		case err != nil: // if the reads go on, another report will follow
		case successors[0].ID == m.self:
			m.receiveReport(m.self, readsReport{key, readers})
		default:
			readsNotice.Send(m.cfg.Endpoint, successors[0], readsReport{key, readers})
		}
	}
}
