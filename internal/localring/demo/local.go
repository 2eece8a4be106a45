package demo

import (
	"cmp"
	"context"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/tasks"
)

// Where a reader is, in a [Comparison].
const (
	// NearCopy is the node nearest to a copy, among those that hold none. FarFromCopy is the farthest.
	NearCopy    = "near"
	FarFromCopy = "far"
	// AtMirror is a mirror that holds a copy.
	AtMirror = "mirror"
)

// Comparison is one node's reads of a file under michord and under plain Chord.
type Comparison struct {
	Key string `json:"key"`
	// Position is NearCopy, FarFromCopy or AtMirror.
	Position string `json:"position"`
	// CopyRTTMillis is the RTT from the reader to the nearest of michord's copies.
	CopyRTTMillis float64 `json:"copy_rtt_ms"`
	Michord       Read    `json:"michord"`
	Chord         Read    `json:"chord"`
}

// These name the two placements that are compared with plain Chord.
const plainName, mirroredName = "local", "mirrored"

// mirrorRule has the same constraint for holders and for mirrors, so every holder is a mirror.
// The publisher has no SSD, so it is neither.
var mirrorRule = michord.Rule{Prefix: mirroredName + "/", Where: onlySSDs, Mirror: onlySSDs}

const (
	// mirrorDelay is the longest that a new mirror takes to ask for its leases.
	mirrorDelay = 500 * time.Millisecond
	// fingerDelay is how long a ring that has just formed is given to repair its fingers. Without
	// them, plain Chord's lookups would take more hops than they should.
	fingerDelay = 1500 * time.Millisecond
)

// compareWithChord publishes file near the first node, with mirrors and without, and under the
// same keys on the ring of plain Chord. It returns the reads at each position that the ring has a
// node for.
func (r *Ring) compareWithChord(ctx context.Context, file File) ([]Comparison, error) {
	var plain, mirrored michord.Published
	puts, putting := errgroup.WithContext(ctx)
	puts.Go(func() (err error) {
		plain, err = publish(putting, r.nodes[0], file, placement{name: plainName, prefer: michord.PreferNear})
		return err
	})
	puts.Go(func() (err error) {
		mirrored, err = publish(putting, r.nodes[0], file, placement{name: mirroredName, prefer: michord.PreferNear})
		return err
	})
	for _, name := range []string{plainName, mirroredName} {
		puts.Go(func() error {
			_, err := publish(putting, r.chord[0], file, placement{name: name, prefer: michord.PreferSuccessor, copies: 1})
			return err
		})
	}
	if err := puts.Wait(); err != nil {
		return nil, err
	}

	readers := r.chooseReaders(plain.Pointer, mirrored.Pointer)
	comparisons := make([]Comparison, len(readers))
	reads, reading := errgroup.WithContext(ctx)
	for i, reader := range readers {
		c := &comparisons[i]
		*c = Comparison{Key: reader.object.Key, Position: reader.position, CopyRTTMillis: millis(r.rttToCopy(reader.node, reader.object))}
		reads.Go(func() (err error) {
			if reader.position == AtMirror {
				tasks.Sleep(reading, mirrorDelay+r.longestRTT(reader.node))
			}
			c.Michord, err = r.readTwice(reading, r.nodes, reader.node, c.Key, file, r.grantDelay(reader.node))
			return err
		})
		reads.Go(func() (err error) {
			tasks.Sleep(reading, fingerDelay-time.Since(r.chordFormed))
			c.Chord, err = r.readTwice(reading, r.chord, reader.node, c.Key, file, 0)
			return err
		})
	}
	return comparisons, reads.Wait()
}

// reader is a node that reads an object for a comparison.
type reader struct {
	position string
	node     int
	object   michord.Pointer
}

// chooseReaders picks a node for each position. The publisher is never one. Where there is a
// choice, neither is the key's successor, which needs no lease to read the pointer.
func (r *Ring) chooseReaders(plain, mirrored michord.Pointer) (readers []reader) {
	candidates := func(p michord.Pointer, suits func(Site) bool) (nodes []int) {
		for i, site := range r.sites {
			if i > 0 && suits(site) {
				nodes = append(nodes, i)
			}
		}
		if len(nodes) > 1 {
			nodes = slices.DeleteFunc(nodes, func(i int) bool { return r.sites[i].Name == p.Successor })
		}
		return nodes
	}
	others := candidates(plain, func(s Site) bool { return !slices.Contains(plain.Holders, s.Name) })
	slices.SortStableFunc(others, func(a, b int) int { return cmp.Compare(r.rttToCopy(a, plain), r.rttToCopy(b, plain)) })
	if len(others) > 0 {
		readers = append(readers, reader{NearCopy, others[0], plain})
	}
	if len(others) > 1 {
		readers = append(readers, reader{FarFromCopy, others[len(others)-1], plain})
	}
	if holders := candidates(mirrored, func(s Site) bool { return slices.Contains(mirrored.Holders, s.Name) }); len(holders) > 0 {
		readers = append(readers, reader{AtMirror, holders[0], mirrored})
	}
	return readers
}

// rttToCopy returns the RTT from a node to an object's nearest holder, or zero if it is one.
func (r *Ring) rttToCopy(node int, p michord.Pointer) time.Duration {
	if slices.Contains(p.Holders, r.sites[node].Name) {
		return 0
	}
	nearest := r.longestRTT(node)
	for i, site := range r.sites {
		if slices.Contains(p.Holders, site.Name) {
			nearest = min(nearest, r.matrix.RTT(node, i))
		}
	}
	return nearest
}

// longestRTT returns the RTT from a node to the one that is farthest from it.
func (r *Ring) longestRTT(node int) (longest time.Duration) {
	for i := range r.sites {
		longest = max(longest, r.matrix.RTT(node, i))
	}
	return longest
}
