package demo

import (
	"cmp"
	"context"
	"fmt"
	"os"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/localring"
	"github.com/michord/michord/internal/tasks"
)

// Result is where one preference placed a file, and how long it took to read from there.
type Result struct {
	michord.Published
	Publisher string `json:"publisher"`
	Reads     []Read `json:"reads"`
}

// Read is two verified gets of a whole file at one node. Each is linearizable, and is timed from
// resolving its key to its last byte.
type Read struct {
	Reader string  `json:"reader"`
	Millis float64 `json:"ms"`
	// RepeatMillis is the time of the second get.
	RepeatMillis float64 `json:"repeat_ms"`
	// OutsideWhere means that the object's constraint excludes the reader, which so may not cache it.
	OutsideWhere bool `json:"outside_where"`
}

// onlySSDs is the one constraint that the demo uses.
const onlySSDs = "disk=ssd"

// placement is one way to place a file. Its name is the prefix of the object's key.
type placement struct {
	name   string
	prefer michord.Preference
	where  string
	copies int
}

func (r *Ring) placements(farthest int) []placement {
	choices := []placement{
		{name: "successor", prefer: michord.PreferSuccessor},
		{name: "near", prefer: michord.PreferNear},
		{name: "readers", prefer: michord.PreferReaders},
	}
	if at, known := r.matrix.Location(farthest); known {
		choices = append(choices, placement{name: "far", prefer: michord.Preference(fmt.Sprintf("near:%.1f,%.1f", at.Lat, at.Lon))})
	}
	return append(choices,
		placement{name: "cheap", prefer: "min:price"},
		placement{name: "ssd", prefer: michord.PreferLoad, where: onlySSDs},
	)
}

// grantMargin allows for the work that a grant takes, beside its round trips.
const grantMargin = 50 * time.Millisecond

// Compare measures what each preference does to file, and how its reads compare with plain Chord's.
func (r *Ring) Compare(ctx context.Context, file File) (results []Result, comparisons []Comparison, err error) {
	both, ctx := errgroup.WithContext(ctx)
	both.Go(func() (err error) {
		results, err = r.comparePreferences(ctx, file)
		return err
	})
	both.Go(func() (err error) {
		comparisons, err = r.compareWithChord(ctx, file)
		return err
	})
	err = both.Wait()
	return results, comparisons, err
}

// comparePreferences publishes file through the first node, once under each preference. It then
// reads each object through the two nodes that are nearest to the first and farthest from it.
func (r *Ring) comparePreferences(ctx context.Context, file File) ([]Result, error) {
	var others []int
	for i := 1; i < len(r.nodes); i++ {
		others = append(others, i)
	}
	slices.SortStableFunc(others, func(a, b int) int { return cmp.Compare(r.matrix.RTT(0, a), r.matrix.RTT(0, b)) })
	nearest, farthest := others[0], others[len(others)-1]
	readers := slices.Compact([]int{nearest, farthest})

	choices := r.placements(farthest)
	results := make([]Result, len(choices))
	puts, putting := errgroup.WithContext(ctx)
	for i, c := range choices {
		results[i] = Result{Publisher: r.sites[0].Name, Reads: make([]Read, len(readers))}
		puts.Go(func() (err error) {
			results[i].Published, err = publish(putting, r.nodes[0], file, c)
			return err
		})
	}
	if err := puts.Wait(); err != nil {
		return nil, err
	}

	reads, reading := errgroup.WithContext(ctx)
	for _, result := range results {
		for j, reader := range readers {
			reads.Go(func() (err error) {
				result.Reads[j], err = r.readTwice(reading, r.nodes, reader, result.Key, file, r.grantDelay(reader))
				result.Reads[j].OutsideWhere = result.Where == onlySSDs && r.sites[reader].Disk != "ssd"
				return err
			})
		}
	}
	return results, reads.Wait()
}

func publish(ctx context.Context, store michord.Store, file File, c placement) (michord.Published, error) {
	body, err := os.Open(file.path)
	if err != nil {
		return michord.Published{}, err
	}
	defer body.Close()
	p, err := store.Put(ctx, c.name+"/"+file.Name, body, michord.PutOptions{Prefer: c.prefer, Where: c.where, Copies: c.copies, Size: file.Size})
	if err != nil {
		return p, fmt.Errorf("publishing %q by %s: %w", file.Name, c.prefer, err)
	}
	return p, nil
}

// grantDelay returns how long after a node's first read of a key begins its grant has arrived.
// That takes a round trip to the arc's leader, or two if another read is just opening the lease.
func (r *Ring) grantDelay(reader int) time.Duration { return 2*r.longestRTT(reader) + grantMargin }

// readTwice reads a key through one node of a ring, and then again. The second read begins no
// sooner than gap after the first did.
func (r *Ring) readTwice(ctx context.Context, ring localring.Ring, reader int, key string, file File, gap time.Duration) (Read, error) {
	name := r.sites[reader].Name
	first, err := timeRead(ctx, ring[reader], key, file)
	if err != nil {
		return Read{}, fmt.Errorf("reading %q through %s: %w", key, name, err)
	}
	tasks.Sleep(ctx, gap-first)
	second, err := timeRead(ctx, ring[reader], key, file)
	if err != nil {
		return Read{}, fmt.Errorf("reading %q through %s again: %w", key, name, err)
	}
	return Read{Reader: name, Millis: millis(first), RepeatMillis: millis(second)}, nil
}

func timeRead(ctx context.Context, store michord.Store, key string, file File) (time.Duration, error) {
	start := time.Now()
	obj, err := store.Get(ctx, key, michord.GetOptions{})
	if err != nil {
		return 0, err
	}
	defer obj.Body.Close()
	_, sum, err := digest(obj.Body)
	if err == nil && sum != file.sha256 {
		err = fmt.Errorf("it has the SHA-256 %s, and the file has %s", sum, file.sha256)
	}
	return time.Since(start), err
}
