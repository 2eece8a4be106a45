package objects

import (
	"context"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/wire"
)

// Nothing can interrupt a goroutine that waits for a hung disk. So a holder whose disk hangs
// starts no more writes, and says so when asked, so that those who wait for it can go elsewhere.

// diskHungCall asks whether a node's disk has stopped answering.
var diskHungCall = wire.Call[struct{}, bool]{Name: "objects.hung"}

var errDiskHung = michord.ErrUnavailable.Errorf("its disk has stopped answering")

// maxReadsWhileHung limits the reads that are admitted while the disk hangs. Some are admitted
// because they may be answered from memory, and this node may be a body's only holder.
const maxReadsWhileHung = 16

func (s *Store) serveDiskHung(context.Context, wire.ID, struct{}) (bool, error) {
	return s.cfg.DB.Stalled(), nil
}

// admitRead admits a read unless too many are waiting for a hung disk. The caller calls done
// when the read has ended.
func (s *Store) admitRead() (done func(), err error) {
	switch {
	case !s.cfg.DB.Stalled():
		return func() {}, nil
	case s.readsWhileHung.TryAcquire(1):
		return func() { s.readsWhileHung.Release(1) }, nil
	}
	return nil, errDiskHung
}

// watch runs a file operation, and reports it to the database's detector of hung disks once it
// is slow. A quick operation is not reported, because it may not have reached the disk, and
// would make the disk look alive while every flush hangs.
func (f *fileStore) watch(op func() error) error {
	const slow = 500 * time.Millisecond
	done := make(chan struct{})
	defer close(done)
	defer time.AfterFunc(slow, func() {
		_ = f.db.Watch(func() error { <-done; return nil })
	}).Stop()
	return op()
}
