package wire

import (
	"encoding/binary"
	"errors"
	"sync"

	"github.com/michord/michord/internal/tasks"
)

// batchSize is the most that small frames are gathered into for one write.
const batchSize = 32 << 10

var errQueueFull = busyError{errors.New("the peer is not keeping up")}

// sendQueue holds the frames of one class until their stream takes them.
type sendQueue struct {
	wake tasks.Trigger

	mu     sync.Mutex
	frames []queuedFrame
	bytes  int
}

type queuedFrame struct {
	data []byte
	left func() // may be nil
}

func (q *sendQueue) push(f queuedFrame) error {
	limit := maxQueued
	if len(f.data) <= smallFrame {
		limit += smallReserve
	}
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.bytes+len(f.data) > limit {
		return errQueueFull
	}
	q.frames, q.bytes = append(q.frames, f), q.bytes+len(f.data)
	q.wake.Fire()
	return nil
}

// pop appends to batch the first frame, and those after it that fit in batchSize,
// each behind its length. It appends to left what is to be called once they are written.
func (q *sendQueue) pop(batch []byte, left []func()) ([]byte, []func()) {
	q.mu.Lock()
	defer q.mu.Unlock()
	taken := 0
	for _, f := range q.frames {
		if taken > 0 && len(batch)+len(f.data) > batchSize {
			break
		}
		batch = append(binary.BigEndian.AppendUint32(batch, uint32(len(f.data))), f.data...)
		if taken, q.bytes = taken+1, q.bytes-len(f.data); f.left != nil {
			left = append(left, f.left)
		}
	}
	clear(q.frames[:taken])
	if q.frames = q.frames[taken:]; len(q.frames) == 0 {
		q.frames = nil // so that an idle link keeps no burst's memory
	}
	return batch, left
}
