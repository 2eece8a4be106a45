package main

import (
	"maps"

	"github.com/michord/michord/internal/redir"
	"github.com/michord/michord/placelab"
)

// exactBeacons is how many distinct beacons an import counts exactly, which takes about 40
// MiB.
const exactBeacons = 1_000_000

// beaconCounter counts distinct beacons in bounded memory, by adaptive sampling. Past its
// limit it keeps only the hashes that end in some number of zero bits, and scales the count
// up.
type beaconCounter struct {
	limit int
	zeros int
	seen  map[redir.ID]struct{}
}

func newBeaconCounter(limit int) *beaconCounter {
	return &beaconCounter{limit: limit, seen: map[redir.ID]struct{}{}}
}

func (c *beaconCounter) excludes(hash redir.ID) bool { return hash&(1<<c.zeros-1) != 0 }

func (c *beaconCounter) add(id placelab.ID) {
	if hash := redir.Hash(string(id)); !c.excludes(hash) {
		c.seen[hash] = struct{}{}
	}
	for len(c.seen) > c.limit {
		c.zeros++
		maps.DeleteFunc(c.seen, func(hash redir.ID, _ struct{}) bool { return c.excludes(hash) })
	}
}

func (c *beaconCounter) count() (n int, exact bool) { return len(c.seen) << c.zeros, c.zeros == 0 }
