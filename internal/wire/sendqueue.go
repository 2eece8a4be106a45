package wire

import (
	"encoding/binary"
	"errors"
	"sync"

	"github.com/michord/michord/internal/tasks"
)

// batchSize bounds the bytes of the small frames that are gathered into one write.
const batchSize = 32 << 10

var errQueueFull = busyError{errors.New("the peer is not keeping up")}

// sendQueue holds the frames of one class until they are written to their stream.
type sendQueue struct {
	// wake tells the goroutine that writes the stream that there is a frame to write.
	wake tasks.Trigger

	// mu guards the frames, and their total size.
	mu     sync.Mutex
	frames []queuedFrame
	bytes  int
}

type queuedFrame struct {
	data []byte
	// onSent, if set, is called once the frame has been written.
	onSent func()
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

// pop moves frames from the queue to batch, each preceded by its length. It takes the first
// frame, and as many more as fit in batchSize. It appends their callbacks to onSent.
func (q *sendQueue) pop(batch []byte, onSent []func()) ([]byte, []func()) {
	q.mu.Lock()
	defer q.mu.Unlock()
	taken := 0
	for _, f := range q.frames {
		if taken > 0 && len(batch)+len(f.data) > batchSize {
			break
		}
		batch = append(binary.BigEndian.AppendUint32(batch, uint32(len(f.data))), f.data...)
		taken++
		q.bytes -= len(f.data)
		if f.onSent != nil {
			onSent = append(onSent, f.onSent)
		}
	}
	clear(q.frames[:taken])
	if q.frames = q.frames[taken:]; len(q.frames) == 0 {
		q.frames = nil // An idle link should not keep the memory of a burst.
	}
	return batch, onSent
}
