package churn

import (
	"math/rand/v2"
	"time"

	"github.com/michord/michord/internal/sim"
)

// This file has the faults that aim at readers. Each strikes a node that holds read leases, while
// keys that it has just read are overwritten through other nodes. The node is asked for those
// keys during the fault and just after it, so a grant that outlives its version shows as a stale
// read.

const (
	// One fault of readers begins with every readerFaultEvery faults of the other kinds.
	readerFaultEvery = 3
	// A fault of readers lasts between these times. So some end within the node's lease, some
	// before it gives up its silent sessions, and some after that.
	minReaderFault, maxReaderFault = time.Second, 6 * time.Second
	// targetKeys is how many keys are overwritten, and probeEvery separates the reads of them.
	targetKeys = 3
	probeEvery = 250 * time.Millisecond
)

// A strike starts a fault on a host, and returns the function that ends it.
type strike func(n *nemesis, rng *rand.Rand, h *sim.Host) (end func())

var readerFaults = []fault{
	{name: "paused reader", inject: atReader(pauseHost)},
	{name: "reader cut off", inject: atReader(isolate(true, true))},
	{name: "reader that cannot receive", inject: atReader(isolate(true, false))},
	{name: "reader that cannot send", inject: atReader(isolate(false, true))},
	{name: "skewed reader", inject: atReader(skewHost)},
}

func pauseHost(_ *nemesis, _ *rand.Rand, h *sim.Host) func() {
	h.Pause()
	return h.Resume
}

// isolate drops the packets that come to a host, those that leave it, or both.
func isolate(inbound, outbound bool) strike {
	return func(n *nemesis, _ *rand.Rand, h *sim.Host) func() {
		return n.addCut(func(from, to int) bool {
			return from != to && (inbound && to == h.Index || outbound && from == h.Index)
		})
	}
}

// skewHost steps a host's clock, usually back, which would lengthen a lease that is timed by that
// clock alone. That matters only to a node that misses a revocation, so two times in three the
// host is also paused or cut off.
func skewHost(n *nemesis, rng *rand.Rand, h *sim.Host) func() {
	most := []time.Duration{-5 * time.Second, -time.Minute, -24 * time.Hour, time.Minute}[rng.IntN(4)]
	h.Skew(time.Duration(rng.Float64() * float64(most)))
	end := func() {}
	if also := []strike{nil, pauseHost, isolate(true, true)}[rng.IntN(3)]; also != nil {
		end = also(n, rng, h)
	}
	return func() {
		end()
		time.Sleep(probeEvery) // The reads that a pause has held up must meet the wrong clock.
		h.Skew(0)
	}
}

// startReaderFault injects a random fault of readers in the background.
func (n *nemesis) startReaderFault(rng *rand.Rand) {
	f := readerFaults[rng.IntN(len(readerFaults))]
	lasts := minReaderFault + time.Duration(rng.Int64N(int64(maxReaderFault-minReaderFault)))
	own := rand.New(rand.NewPCG(rng.Uint64(), 0))
	n.running.Go(func() { n.inject(f, own, lasts) })
}

// atReader returns the injection of a strike into a node that holds read leases.
func atReader(begin strike) func(*nemesis, *rand.Rand, time.Duration) error {
	return func(n *nemesis, rng *rand.Rand, lasts time.Duration) error {
		return n.withHosts(rng, 1, func(h *sim.Host) error {
			c, reader := n.clients, h.Node()
			var keys []string
			for _, i := range rng.Perm(len(popularKeys))[:targetKeys] {
				keys = append(keys, popularKeys[i])
			}
			probe := func(d time.Duration) {
				for i := range int(d / probeEvery) {
					c.start(reader, keys[i%len(keys)], call{verb: get})
					time.Sleep(probeEvery)
				}
				time.Sleep(d % probeEvery)
			}

			probe((targetKeys + 1) * probeEvery) // These reads ask for the grants.
			if reader == nil || reader.Stats().ReadLeases == 0 {
				return errNoTarget
			}
			end := begin(n, rng, h)
			for _, key := range keys {
				_, writer := anyNode(n.world, rng, h)
				// A stale read is likeliest at the moment when the write is acknowledged.
				c.start(writer, key, c.popularWrite(rng), func(call) { c.start(reader, key, call{verb: get}) })
			}
			probe(lasts)
			end()
			for _, key := range keys {
				c.start(reader, key, call{verb: get})
			}
			probe(targetKeys * probeEvery)
			return nil
		})
	}
}
