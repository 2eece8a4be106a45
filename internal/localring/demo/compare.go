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
)

// Result is where one preference placed a file, and how long it took to read from there.
type Result struct {
	michord.Published
	Publisher string `json:"publisher"`
	Reads     []Read `json:"reads"`
}

// Read is a verified get of a whole file, from resolving its key to its last byte.
type Read struct {
	Reader string  `json:"reader"`
	Millis float64 `json:"ms"`
}

// placement is one way to place a file. Its name is the prefix of the object's key.
type placement struct {
	name   string
	prefer michord.Preference
	where  string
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
		placement{name: "ssd", prefer: michord.PreferLoad, where: "disk=ssd"},
	)
}

// Compare publishes file through the first node, once under each preference. It then reads
// each object through the two nodes that are nearest to the first and farthest from it.
func (r *Ring) Compare(ctx context.Context, file File) ([]Result, error) {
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
			results[i].Published, err = r.publish(putting, file, c)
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
				if result.Reads[j], err = r.read(reading, reader, result.Key, file); err != nil {
					return fmt.Errorf("reading %q through %s: %w", result.Key, r.sites[reader].Name, err)
				}
				return nil
			})
		}
	}
	return results, reads.Wait()
}

func (r *Ring) publish(ctx context.Context, file File, c placement) (michord.Published, error) {
	body, err := os.Open(file.path)
	if err != nil {
		return michord.Published{}, err
	}
	defer body.Close()
	p, err := r.nodes[0].Put(ctx, c.name+"/"+file.Name, body, michord.PutOptions{Prefer: c.prefer, Where: c.where, Size: file.Size})
	if err != nil {
		return p, fmt.Errorf("publishing %q by %s: %w", file.Name, c.prefer, err)
	}
	return p, nil
}

func (r *Ring) read(ctx context.Context, reader int, key string, file File) (Read, error) {
	start := time.Now()
	obj, err := r.nodes[reader].Get(ctx, key, michord.GetOptions{})
	if err != nil {
		return Read{}, err
	}
	defer obj.Body.Close()
	_, sum, err := digest(obj.Body)
	if err == nil && sum != file.sha256 {
		err = fmt.Errorf("it has the SHA-256 %s, and the file has %s", sum, file.sha256)
	}
	return Read{Reader: r.sites[reader].Name, Millis: millis(time.Since(start))}, err
}
