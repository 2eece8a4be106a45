package topology

import (
	"container/heap"
	"net/netip"
	"sync"
	"time"
)

const (
	// maxQueuedBytes bounds one socket's packets in flight. It is over 200 MB/s
	// at an RTT of 200 ms.
	maxQueuedBytes = 32 << 20
	// packetCapacity is the size of a pooled buffer, which holds any QUIC packet. A smaller packet
	// counts as this size, so that the bound limits memory and not just payload.
	packetCapacity = 1500
)

// delayLine holds packets until they are due, and then sends them from its own
// goroutine. It knows nothing of sockets, so it runs in virtual time too.
type delayLine struct {
	send  func(data []byte, to netip.AddrPort)
	limit int
	wake  chan struct{} // the earliest packet has changed, or the line is closed
	done  chan struct{}

	mu     sync.Mutex
	queue  packetQueue
	bytes  int // charged for the packets in queue
	serial uint64
	closed bool
}

type packet struct {
	due    time.Time
	serial uint64 // orders the packets that are due at one instant
	to     netip.AddrPort
	data   []byte
}

// queuedSize returns what a packet counts for against a line's limit.
func queuedSize(data []byte) int { return max(len(data), packetCapacity) }

var packets = sync.Pool{New: func() any { return &packet{data: make([]byte, 0, packetCapacity)} }}

// newDelayLine starts a line that holds up to limit bytes. send must not keep data.
func newDelayLine(limit int, send func(data []byte, to netip.AddrPort)) *delayLine {
	l := &delayLine{send: send, limit: limit, wake: make(chan struct{}, 1), done: make(chan struct{})}
	go l.run()
	return l
}

// add queues a copy of data. A full or closed line drops it, as a router would.
func (l *delayLine) add(data []byte, to netip.AddrPort, delay time.Duration) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.closed || l.bytes+queuedSize(data) > l.limit {
		return
	}
	l.bytes += queuedSize(data)
	l.serial++
	p := packets.Get().(*packet)
	// The clock is read under the lock, or two writers could swap their order.
	*p = packet{due: time.Now().Add(delay), serial: l.serial, to: to, data: append(p.data[:0], data...)}
	heap.Push(&l.queue, p)
	if l.queue[0] == p {
		l.signal()
	}
}

// close sends what is queued at once, and waits for the goroutine. A real
// network would still deliver those packets, and the last of them are the ones
// that tell peers of the close.
func (l *delayLine) close() {
	l.mu.Lock()
	l.closed = true
	l.mu.Unlock()
	l.signal()
	<-l.done
}

func (l *delayLine) signal() {
	select {
	case l.wake <- struct{}{}:
	default:
	}
}

func (l *delayLine) run() {
	defer close(l.done)
	timer := time.NewTimer(0)
	defer timer.Stop()
	for {
		p, wait, open := l.take()
		switch {
		case p != nil:
			l.send(p.data, p.to)
			if cap(p.data) == packetCapacity {
				packets.Put(p)
			}
		case !open:
			return
		case wait == 0:
			<-l.wake
		default:
			timer.Reset(wait)
			select {
			case <-timer.C:
			case <-l.wake:
			}
		}
	}
}

// take returns a packet to send now, or else the time until there is one,
// which is 0 for an empty queue.
func (l *delayLine) take() (p *packet, wait time.Duration, open bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if len(l.queue) == 0 {
		return nil, 0, !l.closed
	}
	if wait := time.Until(l.queue[0].due); wait > 0 && !l.closed {
		return nil, wait, true
	}
	p = heap.Pop(&l.queue).(*packet)
	l.bytes -= queuedSize(p.data)
	return p, 0, !l.closed
}

// packetQueue is a heap with the earliest packet on top.
type packetQueue []*packet

func (q packetQueue) Len() int      { return len(q) }
func (q packetQueue) Swap(a, b int) { q[a], q[b] = q[b], q[a] }
func (q *packetQueue) Push(p any)   { *q = append(*q, p.(*packet)) }

func (q packetQueue) Less(a, b int) bool {
	if order := q[a].due.Compare(q[b].due); order != 0 {
		return order < 0
	}
	return q[a].serial < q[b].serial
}

func (q *packetQueue) Pop() any {
	last := len(*q) - 1
	p := (*q)[last]
	(*q)[last], *q = nil, (*q)[:last]
	return p
}
