package churn

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/sim"
	"github.com/michord/michord/internal/tasks"
)

const (
	faultsPerSchedule = 16
	// minSurvivingNodes is the size below which a schedule removes no node for good.
	minSurvivingNodes = 4
	// healTimeout is how long a ring may take to become healthy once the faults stop.
	healTimeout = 5 * time.Minute
	joinTimeout = 20 * time.Second
)

// fault is one kind of failure. inject causes it, and undoes it after the time lasts. weight
// is how often it is chosen, relative to the others.
type fault struct {
	name   string
	weight int
	// losesData marks a fault that destroys or damages a disk. A ring guarantees to survive only
	// one of those at a time, so it is injected only into a healthy ring.
	losesData bool
	inject    func(n *nemesis, rng *rand.Rand, lasts time.Duration) error
}

var faults = []fault{
	{name: "crash", weight: 5, inject: (*nemesis).crash},
	{name: "power cut", weight: 2, inject: (*nemesis).powerCut},
	{name: "restart", weight: 2, inject: (*nemesis).restart},
	{name: "pause", weight: 5, inject: (*nemesis).pause},
	{name: "join", weight: 3, inject: (*nemesis).join},
	{name: "leave", weight: 2, inject: (*nemesis).leave},
	{name: "partition", weight: 3, inject: (*nemesis).partition},
	{name: "one-way partition", weight: 3, inject: (*nemesis).oneWayPartition},
	{name: "packet loss", weight: 2, inject: (*nemesis).packetLoss},
	{name: "clock skew", weight: 3, inject: (*nemesis).clockSkew},
	{name: "clock jump", weight: 2, inject: (*nemesis).clockJump},
	{name: "slow link", weight: 2, inject: (*nemesis).slowLink},
	{name: "full disk", weight: 2, inject: (*nemesis).fullDisk},
	{name: "hung disk", weight: 2, inject: (*nemesis).hungDisk},
	{name: "flipped bits in rows", weight: 3, losesData: true, inject: (*nemesis).flipRows},
	{name: "damaged database", weight: 1, losesData: true, inject: (*nemesis).damageDatabase},
	{name: "damaged journal", weight: 1, losesData: true, inject: (*nemesis).damageJournal},
	{name: "damaged bodies", weight: 1, losesData: true, inject: (*nemesis).damageBodies},
	{name: "old disk beside a pause", weight: 1, losesData: true, inject: (*nemesis).oldDiskDuringPause},
	{name: "death", weight: 1, losesData: true, inject: (*nemesis).death},
	{name: "old disk", weight: 1, losesData: true, inject: (*nemesis).oldDisk},
}

// nemesis injects faults into a simulated ring. Faults may overlap, but each host suffers only
// one at a time, apart from faults of its clock and of the network.
type nemesis struct {
	world       *sim.World
	clients     *clients
	running     sync.WaitGroup
	interrupted func() bool
	log         *slog.Logger
	// damagedBodies has the names of the bodies' files that have been damaged. It needs no lock,
	// since faults that lose data run one at a time.
	damagedBodies map[string]bool

	// mu guards the remaining fields.
	mu sync.Mutex
	// claimed has the hosts that a fault is acting on.
	claimed map[*sim.Host]bool
	// partitioned is true during a partition, since only one can be in force.
	partitioned bool
	// cuts has the partition and the cuts around readers that are in force.
	cuts []*linkCut
	// members counts the hosts that are neither dead nor leaving.
	members int
	// injected counts the faults that were carried out, by name.
	injected map[string]int
	// replaced counts the nodes that refused to run on a damaged disk, and were given an empty one.
	replaced int
	errs     []error
}

// errNoTarget means that a fault was skipped, because it had nothing to act on.
var errNoTarget = errors.New("no host is free")

func newNemesis(c *clients, log *slog.Logger, interrupted func() bool) *nemesis {
	return &nemesis{
		world: c.world, clients: c, log: log, interrupted: interrupted, damagedBodies: map[string]bool{},
		claimed: map[*sim.Host]bool{}, members: len(c.world.Up()), injected: map[string]int{},
	}
}

// runFaults injects a random series of faults, and returns when all have ended. The faults of
// readers overlap the others, and are drawn from readerRNG.
func (n *nemesis) runFaults(rng, readerRNG *rand.Rand) {
	var weighted []fault
	for _, f := range faults {
		weighted = append(weighted, slices.Repeat([]fault{f}, f.weight)...)
	}
	for i := 0; i < faultsPerSchedule && !n.interrupted(); i++ {
		if i%readerFaultEvery == 0 {
			n.startReaderFault(readerRNG)
		}
		time.Sleep(time.Duration(rng.Int64N(int64(8 * time.Second))))
		// Some faults are shorter than an election, and some outlast the delay before repair.
		f := weighted[rng.IntN(len(weighted))]
		longest := []time.Duration{2, 10, 25}[rng.IntN(3)] * time.Second
		lasts := time.Duration(rng.Int64N(int64(longest)))
		own := rand.New(rand.NewPCG(rng.Uint64(), 0))
		do := func() { n.inject(f, own, lasts) }
		if f.losesData {
			n.running.Wait()
			do()
		} else {
			n.running.Go(do)
		}
	}
	n.running.Wait()
}

// runTurnover has a node die for good, or a new one join, once a minute.
func (n *nemesis) runTurnover(rng *rand.Rand, minutes int) {
	size := n.members
	ticker := time.NewTicker(time.Minute)
	defer ticker.Stop()
	for i := 0; i < minutes && !n.interrupted(); i++ {
		<-ticker.C
		up := n.world.Up()
		// The ring's size wanders, and is drawn back to where it began.
		if len(up) > minSurvivingNodes && rng.Float64() < 0.5+0.1*float64(len(up)-size) {
			n.record(fault{name: "death"}, up[rng.IntN(len(up))].Crash())
		} else {
			n.record(fault{name: "join"}, n.join(rng, 0))
		}
	}
}

func (n *nemesis) inject(f fault, rng *rand.Rand, lasts time.Duration) {
	n.log.Info("a fault begins", "fault", f.name, "lasts", lasts)
	n.record(f, f.inject(n, rng, lasts))
}

func (n *nemesis) record(f fault, err error) {
	n.mu.Lock()
	defer n.mu.Unlock()
	switch {
	case err == nil:
		n.injected[f.name]++
	case !errors.Is(err, errNoTarget):
		n.errs = append(n.errs, fmt.Errorf("%s: %w", f.name, err))
	}
}

// withHosts runs do in parallel on up to count running hosts that no other fault has claimed.
func (n *nemesis) withHosts(rng *rand.Rand, count int, do func(*sim.Host) error) error {
	n.mu.Lock()
	free := slices.DeleteFunc(n.world.Up(), func(h *sim.Host) bool { return n.claimed[h] })
	rng.Shuffle(len(free), func(i, j int) { free[i], free[j] = free[j], free[i] })
	free = free[:min(count, len(free))]
	for _, h := range free {
		n.claimed[h] = true
	}
	n.mu.Unlock()
	if len(free) == 0 {
		return errNoTarget
	}
	return errors.Join(tasks.Map(free, len(free), func(h *sim.Host) error {
		defer n.release(h)
		n.log.Info("the fault reaches a host", "host", h.Config.Name)
		defer n.log.Info("the fault ends on a host", "host", h.Config.Name)
		return do(h)
	})...)
}

func (n *nemesis) release(h *sim.Host) {
	n.mu.Lock()
	defer n.mu.Unlock()
	delete(n.claimed, h)
}

// resize changes the count of members. It refuses, and returns false, if that would shrink the
// ring below minSurvivingNodes.
func (n *nemesis) resize(by int) bool {
	n.mu.Lock()
	defer n.mu.Unlock()
	if by < 0 && n.members+by < minSurvivingNodes {
		return false
	}
	n.members += by
	return true
}

// restartAfter takes a host down with stop, and starts it again after the time lasts.
func restartAfter(h *sim.Host, stop func() error, lasts time.Duration) error {
	if err := stop(); err != nil {
		return err
	}
	time.Sleep(lasts)
	return h.Start(context.Background())
}

func (n *nemesis) crash(rng *rand.Rand, lasts time.Duration) error {
	return n.withHosts(rng, 1+rng.IntN(2), func(h *sim.Host) error { return restartAfter(h, h.Crash, lasts) })
}

// powerCut crashes every free host at once.
func (n *nemesis) powerCut(rng *rand.Rand, lasts time.Duration) error {
	return n.withHosts(rng, len(n.world.Hosts()), func(h *sim.Host) error { return restartAfter(h, h.Crash, lasts/4) })
}

// restart stops a node cleanly and starts it again, half the time at a new address.
func (n *nemesis) restart(rng *rand.Rand, lasts time.Duration) error {
	move := rng.IntN(2) == 0
	return n.withHosts(rng, 1, func(h *sim.Host) error {
		return restartAfter(h, func() error {
			err := h.Stop()
			if move {
				h.Move()
			}
			return err
		}, lasts)
	})
}

func (n *nemesis) pause(rng *rand.Rand, lasts time.Duration) error {
	return n.withHosts(rng, 1, func(h *sim.Host) error {
		h.Pause()
		time.Sleep(lasts)
		h.Resume()
		return nil
	})
}

func (n *nemesis) join(*rand.Rand, time.Duration) error {
	n.mu.Lock()
	h := n.world.NewHost()
	n.claimed[h] = true
	n.mu.Unlock()
	defer n.release(h)
	ctx, cancel := context.WithTimeout(context.Background(), joinTimeout)
	defer cancel()
	if h.Start(ctx) != nil { // Other faults may keep it from joining.
		return errNoTarget
	}
	n.resize(+1)
	return nil
}

func (n *nemesis) leave(rng *rand.Rand, _ time.Duration) error {
	return n.withHosts(rng, 1, func(h *sim.Host) error {
		if !n.resize(-1) {
			return errNoTarget
		}
		ctx, cancel := context.WithTimeout(context.Background(), 2*healTimeout)
		defer cancel()
		var last michord.Drain
		switch err := h.Node().Leave(ctx, func(d michord.Drain) { last = d }); {
		case errors.Is(err, michord.ErrCondition): // The node cannot reach any other.
			n.resize(+1)
			return errNoTarget
		case err != nil:
			return fmt.Errorf("%w: %+v", err, last)
		}
		return h.Stop()
	})
}

func (n *nemesis) partition(rng *rand.Rand, lasts time.Duration) error {
	sides := rng.Uint64()
	return n.cutLinks(lasts, func(from, to int) bool { return sides>>(from%64)&1 != sides>>(to%64)&1 })
}

func (n *nemesis) oneWayPartition(rng *rand.Rand, lasts time.Duration) error {
	senders, receivers := rng.Uint64(), rng.Uint64()
	return n.cutLinks(lasts, func(from, to int) bool { return senders>>(from%64)&1 == 1 && receivers>>(to%64)&1 == 1 })
}

// linkCut reports whether the packets from one host to another are dropped, given their indexes.
type linkCut func(from, to int) bool

// addCut puts a cut in force beside any others, until heal is called.
func (n *nemesis) addCut(cut linkCut) (heal func()) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.setCuts(append(slices.Clone(n.cuts), &cut))
	return func() {
		n.mu.Lock()
		defer n.mu.Unlock()
		n.setCuts(slices.DeleteFunc(slices.Clone(n.cuts), func(c *linkCut) bool { return c == &cut }))
	}
}

// setCuts replaces the cuts in force. The caller holds n.mu, and must not modify cuts later.
func (n *nemesis) setCuts(cuts []*linkCut) {
	n.cuts = cuts
	n.world.Cut(func(from, to int) bool {
		return slices.ContainsFunc(cuts, func(cut *linkCut) bool { return (*cut)(from, to) })
	})
}

// cutLinks drops the packets between each pair of hosts for which cut is true, for the time
// lasts.
func (n *nemesis) cutLinks(lasts time.Duration, cut linkCut) error {
	n.mu.Lock()
	busy := n.partitioned
	n.partitioned = true
	n.mu.Unlock()
	if busy {
		return errNoTarget
	}
	heal := n.addCut(cut)
	time.Sleep(lasts)
	heal()
	n.mu.Lock()
	defer n.mu.Unlock()
	n.partitioned = false
	return nil
}

func (n *nemesis) packetLoss(rng *rand.Rand, lasts time.Duration) error {
	n.world.SetLoss(0.02 + 0.2*rng.Float64())
	time.Sleep(lasts)
	n.world.SetLoss(0)
	return nil
}

// slowLink limits an uplink to between 256 kbit/s and 4 Mbit/s.
func (n *nemesis) slowLink(rng *rand.Rand, lasts time.Duration) error {
	limit := int64(32<<10) << rng.IntN(5)
	return n.withHosts(rng, 1, func(h *sim.Host) error {
		h.LimitUplink(limit)
		time.Sleep(lasts)
		h.LimitUplink(0)
		return nil
	})
}

func (n *nemesis) clockSkew(rng *rand.Rand, lasts time.Duration) error {
	return n.stepClock(rng, lasts, 3*time.Second, 3*time.Minute)
}

func (n *nemesis) clockJump(rng *rand.Rand, lasts time.Duration) error {
	const day = 24 * time.Hour
	return n.stepClock(rng, lasts, day, 10*365*day)
}

// stepClock steps a host's clock forward or back, by up to either small or large, and later
// corrects it. It does not claim the host, so that it can also affect one that is paused.
func (n *nemesis) stepClock(rng *rand.Rand, lasts, small, large time.Duration) error {
	hosts := n.world.Hosts()
	h, most := hosts[rng.IntN(len(hosts))], []time.Duration{small, large}[rng.IntN(2)]
	h.Skew(time.Duration((2*rng.Float64() - 1) * float64(most)))
	time.Sleep(lasts)
	h.Skew(0)
	return nil
}

func (n *nemesis) awaitHealth() error {
	ctx, cancel := context.WithTimeout(context.Background(), healTimeout)
	defer cancel()
	_, err := n.world.Healthy(ctx)
	return err
}

// death makes a node lose its disk for good. Half the time the machine comes back with an
// empty one.
func (n *nemesis) death(rng *rand.Rand, lasts time.Duration) error {
	rejoin := rng.IntN(2) == 0
	return n.withHosts(rng, 1, func(h *sim.Host) error {
		if !n.resize(-1) {
			return errNoTarget
		}
		if err := errors.Join(n.awaitHealth(), h.Crash()); err != nil || !rejoin {
			return err
		}
		n.resize(+1)
		return restartAfter(h, h.Wipe, lasts)
	})
}
