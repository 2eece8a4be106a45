package churn

import (
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"maps"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/sim"
	"github.com/michord/michord/internal/tasks"
	"github.com/michord/michord/node"
)

const (
	// registers is the number of keys that clients contend for.
	registers = 24
	// Registers are overwritten again and again. Each key under writeOncePrefix is written once,
	// so that every acknowledged write to one can be read back at the end.
	registerPrefix, writeOncePrefix = "register/", "ledger/"
	// availabilityDeadline is how soon an operation must be answered to count as available.
	availabilityDeadline = 10 * time.Second
)

// clients issues operations and records their outcomes. The load is an open loop: operations
// arrive whether or not earlier ones have ended, so an outage counts against every one that it
// delays.
type clients struct {
	world   *sim.World
	history history
	// load owns the goroutines that issue operations, and the calls that start makes.
	load *tasks.Group
	// popularVersions counts the puts of popular keys, and extraReads the gets that start made.
	popularVersions, extraReads atomic.Int64

	// mu guards the remaining fields.
	mu sync.Mutex
	// seen has the latest version that any client saw of each register.
	seen map[string]call
	// writtenOnce has the write-once keys whose puts were acknowledged.
	writtenOnce       map[string]value
	issued, uncertain int
	// wrongReads counts the reads that returned bytes which nobody put.
	wrongReads int
	// latencies has the time of each operation that got a definite answer.
	latencies []time.Duration
	// unexpected describes each error that a ring should never return, and each wrong event.
	unexpected []string
}

func newClients(w *sim.World) *clients {
	return &clients{world: w, load: tasks.NewGroup(context.Background()), seen: map[string]call{}, writtenOnce: map[string]value{}}
}

// bodyOf returns the body of a version. Most are small enough to be inline, and a few are
// large enough to be files.
func bodyOf(v value) []byte {
	size := [...]int{16, 16, 16, 16, 16, 16, 16, 16, 16, 900, 5000, 5000, 5000, 5000, 5000, 70_000}[v%16]
	return bytes.Repeat(binary.BigEndian.AppendUint64(nil, uint64(v)), size/8)
}

var preferences = []michord.Preference{"", "", michord.PreferNear, michord.PreferLoad, michord.PreferSelf, michord.PreferSuccessor, ""}

// run issues operations, at a mean of rate each second, until stop ends. It then waits for
// those in flight.
func (c *clients) run(stop context.Context, rng *rand.Rand, rate float64) {
	var running sync.WaitGroup
	defer running.Wait()
	for next := value(1); tasks.Sleep(stop, time.Duration(rng.ExpFloat64()/rate*float64(time.Second))); next++ {
		key, what, via := fmt.Sprint(registerPrefix, rng.IntN(registers)), rng.IntN(100), rng.Uint64()
		up := c.world.Up()
		if len(up) == 0 {
			continue
		}
		n := up[via%uint64(len(up))].Node()
		if n == nil {
			continue
		}
		op := call{verb: put, value: next}
		switch {
		case what < 45:
			op = call{verb: get}
		case what < 55:
			key = fmt.Sprint(writeOncePrefix, next)
		case what < 70: // an unconditional put
		case what < 90:
			op.conditional = true
		default:
			op = call{verb: remove, conditional: what < 95}
		}
		running.Go(func() { c.issue(n, key, op) })
	}
}

// issue makes one operation, and counts its outcome. A conditional write expects the latest
// version that any client has seen.
func (c *clients) issue(n *node.Node, key string, op call) {
	c.mu.Lock()
	last := c.seen[key]
	c.mu.Unlock()
	op.conditional = op.conditional && (op.verb == put || last.value != 0)
	if op.conditional {
		op.expected = last.value
	}
	start := time.Now()
	op = c.do(n, key, op, last.generation)

	c.mu.Lock()
	defer c.mu.Unlock()
	switch c.issued++; op.kind {
	case "", michord.ErrNotFound, michord.ErrCondition:
		c.latencies = append(c.latencies, time.Since(start))
	case michord.ErrUncertain:
		c.uncertain++
	}
	switch {
	case key == fmt.Sprint(writeOncePrefix, op.value):
		if op.kind == "" {
			c.writtenOnce[key] = op.value
		}
	case op.kind == "" || op.kind == michord.ErrNotFound:
		c.seen[key] = op
	}
}

// do makes one call, and records it in the history. A conditional write requires the key to be
// at generation.
func (c *clients) do(n *node.Node, key string, op call, generation michord.Generation) call {
	ctx := context.Background() // The node applies its own timeout.
	if !op.conditional {
		generation = 0
	}
	began := c.history.begin()
	var err error
	switch op.verb {
	case get:
		op.value, op.generation, err = c.read(ctx, n, key)
	case put:
		var p michord.Published
		p, err = n.Put(ctx, key, bytes.NewReader(bodyOf(op.value)), michord.PutOptions{
			Prefer: preferences[op.value%value(len(preferences))], IfGeneration: generation, IfAbsent: op.conditional && generation == 0,
			TTL: op.ttl,
		})
		op.generation, op.created = p.Generation, p.Created
	case remove:
		err = n.Delete(ctx, key, michord.DeleteOptions{IfGeneration: generation})
	}
	switch op.kind = michord.KindOf(err); {
	case err == nil, op.kind == michord.ErrNotFound, op.kind == michord.ErrCondition, op.kind == michord.ErrUnavailable:
	case op.kind == michord.ErrUncertain && op.verb != get:
	case op.kind == michord.ErrNoRoom && op.verb == put: // like ErrUnavailable, it was not done
		op.kind = michord.ErrUnavailable
	default:
		c.recordUnexpected("%s of %s: %v", op, key, err)
		op.kind = michord.ErrUnavailable
	}
	c.history.end(key, began, op)
	return op
}

func (c *clients) read(ctx context.Context, n *node.Node, key string) (value, michord.Generation, error) {
	obj, err := n.Get(ctx, key, michord.GetOptions{})
	if err != nil {
		return 0, 0, err
	}
	defer obj.Body.Close()
	body, err := io.ReadAll(obj.Body)
	if err != nil {
		return 0, 0, err
	}
	if len(body) < 8 || !bytes.Equal(body, bodyOf(value(binary.BigEndian.Uint64(body)))) {
		c.mu.Lock()
		defer c.mu.Unlock()
		c.wrongReads++
		return 0, 0, errors.New("the body is not one that was put")
	}
	return value(binary.BigEndian.Uint64(body)), obj.Generation, nil
}

func (c *clients) recordUnexpected(format string, args ...any) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.unexpected = append(c.unexpected, fmt.Sprintf(format, args...))
}

// readBack reads every key once more, and counts the acknowledged writes that are lost.
func (c *clients) readBack(n *node.Node) (lost int) {
	keys := slices.Concat(slices.Collect(maps.Keys(c.writtenOnce)), popularKeys)
	for i := range registers {
		keys = append(keys, fmt.Sprint(registerPrefix, i))
	}
	for i, got := range tasks.Map(keys, 64, func(key string) call { return c.do(n, key, call{verb: get}, 0) }) {
		// Any other key only has to be readable here. The linearizability check judges its value.
		if want, once := c.writtenOnce[keys[i]]; got.kind == michord.ErrUnavailable || once && got.value != want {
			lost++
		}
	}
	return lost
}

// checkWrittenOnce asks for the pointer of every write-once key, and counts a wrong read for each
// that is absent or has another body. It reads no body, so it fills no cache.
func (c *clients) checkWrittenOnce() {
	c.mu.Lock()
	written := maps.Clone(c.writtenOnce)
	c.mu.Unlock()
	n := c.world.Up()[0].Node()
	tasks.Map(slices.Collect(maps.Keys(written)), 64, func(key string) error {
		p, err := n.Stat(context.Background(), key, michord.StatOptions{})
		if errors.Is(err, michord.ErrNotFound) || err == nil && p.SHA256 != fmt.Sprintf("%x", sha256.Sum256(bodyOf(written[key]))) {
			c.mu.Lock()
			defer c.mu.Unlock()
			c.wrongReads++
		}
		return err
	})
}

// deleteAll deletes every key of the ring.
func deleteAll(ctx context.Context, n *node.Node) error {
	for {
		page, err := n.List(ctx, michord.ListOptions{})
		if err != nil || len(page.Objects) == 0 {
			return err
		}
		if err := errors.Join(tasks.Map(page.Objects, 64, func(p michord.Pointer) error {
			err := n.Delete(ctx, p.Key, michord.DeleteOptions{})
			if p.Expires != nil && errors.Is(err, michord.ErrNotFound) {
				return nil
			}
			return err
		})...); err != nil {
			return err
		}
	}
}
