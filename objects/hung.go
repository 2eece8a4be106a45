package objects

import (
	"context"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/tasks"
	"github.com/michord/michord/internal/wire"
)

// Nothing can interrupt a goroutine that waits for a hung disk. So a holder whose
// disk hangs starts no more writes, and tells those who wait for it to go elsewhere.

// diskHungCall asks whether a node's disk has stopped answering.
var diskHungCall = wire.Call[struct{}, bool]{Name: "objects.hung"}

var errDiskHung = michord.ErrUnavailable.Errorf("its disk has stopped answering")

// maxReadsWhileHung bounds the reads that are let in while the disk hangs. They may
// well be answered from memory, and this may be a body's only holder.
const maxReadsWhileHung = 16

func (s *Store) serveDiskHung(context.Context, wire.ID, struct{}) (bool, error) {
	return s.cfg.DB.Stalled(), nil
}

// admitRead returns what to call when the read has ended.
func (s *Store) admitRead() (done func(), err error) {
	switch {
	case !s.cfg.DB.Stalled():
		return func() {}, nil
	case s.readsWhileHung.TryAcquire(1):
		return func() { s.readsWhileHung.Release(1) }, nil
	}
	return nil, errDiskHung
}

// watch runs a file operation, and has the database count it as work for the disk
// once it is slow. A quick one may not have reached the disk, so counting it would
// make a disk look alive while every flush hangs.
func (f *files) watch(op func() error) error {
	const slow = 500 * time.Millisecond
	done := make(chan struct{})
	defer close(done)
	defer time.AfterFunc(slow, func() {
		_ = f.db.Watch(func() error { <-done; return nil })
	}).Stop()
	return op()
}

// tell makes a call that has a holder write to its disk. It returns when ctx ends,
// even if the holder is this node.
func tell[Request any](ctx context.Context, s *Store, call wire.Call[Request, struct{}], holder wire.Peer, req Request) error {
	do := func() error {
		_, err := call.Do(ctx, s.cfg.Endpoint, holder, req)
		return err
	}
	if holder.ID == s.cfg.Endpoint.Self() && ctx.Err() == nil {
		return s.detached(ctx, do)
	}
	return do()
}

// detached runs op, which uses this node's disk, but waits for it only until ctx ends.
func (s *Store) detached(ctx context.Context, op func() error) error {
	result := make(chan error, 1)
	if !s.cfg.Endpoint.Go(func() { tasks.GrowStack(); result <- op() }) {
		return michord.ErrUnavailable.Errorf("it is stopping")
	}
	select {
	case err := <-result:
		return err
	case <-ctx.Done():
		return ctx.Err()
	}
}
