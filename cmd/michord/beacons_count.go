package main

import (
	"maps"

	"github.com/michord/michord/internal/redir"
	"github.com/michord/michord/placelab"
)

// exactBeacons is how many an import counts one by one, in about 40 MiB.
const exactBeacons = 1_000_000

// beaconCensus counts distinct beacons in bounded memory. Past its limit it keeps
// only those whose hashes end in some number of zeros, and multiplies.
type beaconCensus struct {
	limit int
	zeros int
	seen  map[redir.ID]struct{}
}

func newBeaconCensus(limit int) *beaconCensus {
	return &beaconCensus{limit: limit, seen: map[redir.ID]struct{}{}}
}

func (c *beaconCensus) leavesOut(hash redir.ID) bool { return hash&(1<<c.zeros-1) != 0 }

func (c *beaconCensus) add(id placelab.ID) {
	if hash := redir.Hash(string(id)); !c.leavesOut(hash) {
		c.seen[hash] = struct{}{}
	}
	for len(c.seen) > c.limit {
		c.zeros++
		maps.DeleteFunc(c.seen, func(hash redir.ID, _ struct{}) bool { return c.leavesOut(hash) })
	}
}

func (c *beaconCensus) count() (n int, exact bool) { return len(c.seen) << c.zeros, c.zeros == 0 }
