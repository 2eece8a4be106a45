package rangeindex

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/bodyio/whole"
)

const (
	// maxInFlight bounds an operation's concurrent calls to the store, and the leaves that it
	// holds.
	maxInFlight = 160
	// maxLeafBytes is the size at which a leaf splits, even with fewer items than a block.
	maxLeafBytes = 1 << 20
	// maxObjectBytes bounds a read. It is more than any node that this package writes.
	maxObjectBytes = 256 << 20
	// tombstoneTTL is how long a tombstone is kept. No writer may stall that long between a get
	// and a put.
	tombstoneTTL = 30 * 24 * time.Hour
)

// op is one operation on an index, such as a query or an update. It makes the operation's
// calls to the store, and bounds and counts them.
type op struct {
	*Index
	ctx context.Context
	*opState
}

// opState is what the goroutines of one operation share. Each field is safe for concurrent
// use.
type opState struct {
	// slots is a semaphore for calls to the store.
	slots chan struct{}
	gets  atomic.Int64
	// leaves and fetched count the nodes with items that a scan used, and their items.
	leaves, fetched atomic.Int64
	// lost counts the missing leaves that the operation replaced with empty ones.
	lost atomic.Int64
	// wrote means that a put may have taken effect.
	wrote atomic.Bool
	// assumedEmpty means that the operation treated an absent segment as an empty one.
	assumedEmpty atomic.Bool
	reshapes     shapeChanges
}

func (x *Index) newOp(ctx context.Context) *op {
	return &op{x, ctx, &opState{slots: make(chan struct{}, maxInFlight)}}
}

// with returns the same operation under another context.
func (o *op) with(ctx context.Context) *op { return &op{o.Index, ctx, o.opState} }

func (o *op) acquire() error {
	if o.ctx.Err() == nil {
		select {
		case o.slots <- struct{}{}:
			return nil
		case <-o.ctx.Done():
		}
	}
	return whole.ContextError(o.ctx)
}

func (o *op) release() { <-o.slots }

// get reads a node. If there is no object, it returns an absent node and no error.
func (o *op) get(name string) (node, error) {
	if err := o.acquire(); err != nil {
		return node{}, err
	}
	defer o.release()
	o.gets.Add(1)
	body, generation, err := whole.Get(o.ctx, o.store, o.prefix+name, maxObjectBytes)
	if errors.Is(err, michord.ErrNotFound) {
		return node{}, nil
	} else if err != nil {
		return node{}, err
	}
	n, err := o.decode(body)
	if err != nil {
		return node{}, o.errNoNode(name, err.Error())
	}
	n.generation = generation
	return n, nil
}

func (o *op) errNoNode(name, why string) error {
	return fmt.Errorf("the object %q is not a node of an index (%s): remove it, and repair the index", o.prefix+name, why)
}

// put writes n if the object is still at n's generation, and returns n with its new
// generation. It returns michord.ErrCondition if another writer got there first.
func (o *op) put(name string, n node) (node, error) {
	if err := o.acquire(); err != nil {
		return n, err
	}
	defer o.release()
	opts := o.spec.placement()
	if n.state == tombstone {
		opts.TTL = tombstoneTTL
	}
	generation, err := whole.Swap(o.ctx, o.store, o.prefix+name, n.encode(), n.generation, opts)
	if err == nil || errors.Is(err, michord.ErrUncertain) {
		o.wrote.Store(true)
	}
	n.generation = generation
	return n, err
}

// delete removes an object if it is still at a generation.
func (o *op) delete(name string, generation michord.Generation) error {
	if err := o.acquire(); err != nil {
		return err
	}
	defer o.release()
	err := o.store.Delete(o.ctx, o.prefix+name, michord.DeleteOptions{IfGeneration: generation})
	if err == nil || errors.Is(err, michord.ErrUncertain) {
		o.wrote.Store(true)
	}
	return err
}

// countFetched adds a node whose items a scan has used to the operation's report.
func (o *op) countFetched(n node) {
	o.leaves.Add(1)
	o.fetched.Add(int64(len(n.entries)))
}

// checkNotDropped finishes an operation that ended with err. If the operation treated an
// absent segment as empty, it checks that the segment was not absent because of a drop. After
// a drop, it deletes whatever the operation wrote.
func (o *op) checkNotDropped(err error) error {
	if !o.assumedEmpty.Load() || err != nil && !errors.Is(err, errStop) {
		return err
	}
	err = cmp.Or(o.checkExists(o.ctx), err)
	if o.dropped.Load() && o.wrote.Load() {
		// If this fails, some unused objects are left behind.
		_ = purge(o.ctx, o.store, o.prefix)
	}
	return err
}
