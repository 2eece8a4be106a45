package speed

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/michord/michord"
	"github.com/michord/michord/client"
	"github.com/michord/michord/internal/tasks"
)

const (
	keyPrefix = "bench-speed/"
	// clientsPerPool is how many connections to a node one Client keeps open.
	clientsPerPool = 256
	// These are for storing and removing the keys, which is not measured.
	setupConcurrency = 64
	setupAttempts    = 8
	setupBackoff     = 250 * time.Millisecond
)

// keyset is the keys of a run, with the clients that reach them. Keys are numbered from zero,
// and their names sort in that order.
type keyset struct {
	opts   Options
	prefix string
	// clients each know only one node, so that a refusal is counted instead of being retried at
	// another. Requests use them in turn.
	clients []*client.Client
	calls   atomic.Uint64
	// minGenerations has the highest generation seen of each key, or zero. A linearizable get must
	// not return a lower one.
	minGenerations []atomic.Uint64
}

// openKeyset makes the clients, and checks that each node answers. It changes nothing on the
// ring.
func openKeyset(ctx context.Context, opts Options) (*keyset, error) {
	k := &keyset{opts: opts, prefix: keyPrefix + opts.Keyset + "/", minGenerations: make([]atomic.Uint64, opts.Keys)}
	for range (opts.Concurrency + clientsPerPool - 1) / clientsPerPool {
		for _, address := range opts.Ring {
			c, err := opts.Connect(address)
			if err != nil {
				return nil, err
			}
			k.clients = append(k.clients, c)
		}
	}
	for _, c := range k.clients[:len(opts.Ring)] {
		if err := k.probe(ctx, c); err != nil {
			k.close()
			return nil, err
		}
	}
	return k, nil
}

// probe checks that c's node answers and, where there is to be no fill, that the
// first and last keys are there.
func (k *keyset) probe(ctx context.Context, c *client.Client) error {
	ctx, cancel := context.WithTimeout(ctx, k.opts.Timeout)
	defer cancel()
	for _, i := range []int{0, k.opts.Keys - 1} {
		p, err := c.Stat(ctx, k.name(i), michord.StatOptions{})
		switch {
		case err != nil && !errors.Is(err, michord.ErrNotFound):
			return err
		case k.opts.NoFill && p.Size != k.opts.Size:
			return fmt.Errorf("the ring has no %q of %d bytes: give the --keys and --size of the earlier run, or leave out --no-fill", k.name(i), k.opts.Size)
		}
	}
	return nil
}

func (k *keyset) close() {
	for _, c := range k.clients {
		c.Close()
	}
}

func (k *keyset) nextClient() *client.Client {
	return k.clients[k.calls.Add(1)%uint64(len(k.clients))]
}

func (k *keyset) name(i int) string { return fmt.Sprintf("%s%08d", k.prefix, i) }

// number is the inverse of name. It reports false for a key that no run made.
func (k *keyset) number(key string) (int, bool) {
	i, err := strconv.Atoi(strings.TrimPrefix(key, k.prefix))
	return i, err == nil && i >= 0 && key == k.name(i)
}

func (k *keyset) observeGeneration(i int, g michord.Generation) {
	for {
		floor := k.minGenerations[i].Load()
		if floor >= uint64(g) || k.minGenerations[i].CompareAndSwap(floor, uint64(g)) {
			return
		}
	}
}

// fill stores the keys that are missing or of another size, and counts them.
func (k *keyset) fill(ctx context.Context) (filled int, err error) {
	total := int64(k.opts.Keys)
	err = k.each(ctx, func(i int, p michord.Pointer) {
		if i < k.opts.Keys && p.Size == k.opts.Size {
			k.observeGeneration(i, p.Generation)
			k.opts.Progress(stageScanning, int64(i), total)
		}
	})
	if err != nil {
		return 0, err
	}
	group, filling := errgroup.WithContext(ctx)
	group.SetLimit(setupConcurrency)
	for i := 0; i < k.opts.Keys && filling.Err() == nil; i++ {
		if k.minGenerations[i].Load() != 0 {
			continue
		}
		group.Go(func() error {
			if err := k.retry(filling, func(ctx context.Context) error { return k.put(ctx, i, k.opts.Seed) }); err != nil {
				return fmt.Errorf("cannot store %q: %w", k.name(i), err)
			}
			return nil
		})
		filled++
		k.opts.Progress(stageFilling, int64(i), total)
	}
	return filled, cmp.Or(group.Wait(), ctx.Err())
}

// remove deletes the whole keyset, including any keys that earlier runs kept.
func (k *keyset) remove(ctx context.Context) error {
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(setupConcurrency)
	unlisted := k.each(ctx, func(i int, p michord.Pointer) {
		group.Go(func() error {
			return k.retry(ctx, func(ctx context.Context) error {
				if err := k.nextClient().Delete(ctx, p.Key, michord.DeleteOptions{}); !errors.Is(err, michord.ErrNotFound) {
					return err
				}
				return nil
			})
		})
		k.opts.Progress(stageRemoving, int64(i), int64(k.opts.Keys))
	})
	if err := cmp.Or(group.Wait(), unlisted); err != nil {
		return fmt.Errorf("keys may be left under %q (%w): a run with --keyset %q removes them", k.prefix, err, k.opts.Keyset)
	}
	return nil
}

// each visits the keys of the keyset that the ring has.
func (k *keyset) each(ctx context.Context, visit func(int, michord.Pointer)) error {
	for after := ""; ; {
		var page michord.Page
		if err := k.retry(ctx, func(ctx context.Context) (err error) {
			page, err = k.nextClient().List(ctx, michord.ListOptions{Prefix: k.prefix, After: after})
			return err
		}); err != nil {
			return err
		}
		for _, p := range page.Objects {
			if i, ours := k.number(p.Key); ours {
				visit(i, p)
			}
		}
		if after = page.Next; after == "" {
			return nil
		}
	}
}

// retry repeats a request while its error is temporary. The end of ctx stops the retries, but
// not an attempt in flight, because an abandoned put could take effect after the keys were
// removed.
func (k *keyset) retry(ctx context.Context, request func(context.Context) error) error {
	for try := 1; ctx.Err() == nil; try++ {
		attempt, cancel := context.WithTimeout(context.WithoutCancel(ctx), k.opts.Timeout)
		err := request(attempt)
		cancel()
		if kind := michord.KindOf(err); try == setupAttempts || (kind != michord.ErrUnavailable && kind != michord.ErrUncertain) {
			return err
		}
		tasks.Sleep(ctx, time.Duration(try)*setupBackoff)
	}
	return ctx.Err()
}
