package rangeindex

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/bodyio/whole"
)

const (
	// window bounds an operation's calls in flight, and the leaves that it holds.
	window = 160
	// maxLeafBytes splits a leaf of large items before it reaches its block size.
	maxLeafBytes = 1 << 20
	// maxObjectBytes is more than any node that this package writes.
	maxObjectBytes = 256 << 20
	// vacancy is how long a vacant node is kept. No writer may sleep that long
	// between a get and a put.
	vacancy = 30 * 24 * time.Hour
)

// op is one operation's way to the store.
type op struct {
	*Index
	ctx context.Context
	*tally
}

type tally struct {
	slots chan struct{}
	gets  atomic.Int64
	// leaves and fetched count the nodes with items that a scan used, and their items.
	leaves, fetched atomic.Int64
	// lost counts the leaves that it found gone, and replaced.
	lost atomic.Int64
	// wrote means that a put may have taken effect.
	wrote atomic.Bool
	// presumed means that it took an absent node for an empty one.
	presumed atomic.Bool
	news     news
}

func (x *Index) newOp(ctx context.Context) *op {
	return &op{x, ctx, &tally{slots: make(chan struct{}, window)}}
}

// with is the same operation under another context.
func (o *op) with(ctx context.Context) *op { return &op{o.Index, ctx, o.tally} }

func (o *op) acquire() error {
	if o.ctx.Err() == nil {
		select {
		case o.slots <- struct{}{}:
			return nil
		case <-o.ctx.Done():
		}
	}
	return whole.GivenUp(o.ctx)
}

func (o *op) release() { <-o.slots }

// get returns an absent node where there is no object.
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

// put writes n if the object is still at n's generation, and returns n at the next.
func (o *op) put(name string, n node) (node, error) {
	if err := o.acquire(); err != nil {
		return n, err
	}
	defer o.release()
	opts := o.spec.placement()
	if n.state == vacant {
		opts.TTL = vacancy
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

// count notes a node whose items a scan is given.
func (o *op) count(n node) {
	o.leaves.Add(1)
	o.fetched.Add(int64(len(n.entries)))
}
