package memnet

import (
	"cmp"
	"context"
	"errors"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/michord/michord/internal/wire"
)

var errDown = errors.New("the link went down")

// minTimeout is about what QUIC waits, beyond one and a half round trips, before it
// retransmits a packet.
const minTimeout = 25 * time.Millisecond

// link is one end of a connection.
type link struct {
	host     *host
	remote   *link
	level    int
	out      *direction
	receiver wire.Receiver // nil until its host has accepted it
	pipes    map[*pipe]bool
	closed   bool
}

func newLinks(x, y *host) (a, b *link) {
	a = &link{host: x, pipes: map[*pipe]bool{}}
	b = &link{host: y, pipes: map[*pipe]bool{}, remote: a}
	a.remote = b
	for _, l := range []*link{a, b} {
		l.out = &direction{from: l, delay: x.net.rtt(l.host.index, l.remote.host.index) / 2}
		l.level = min(cmp.Or(x.net.levels[x.index], wire.TopLevel), cmp.Or(x.net.levels[y.index], wire.TopLevel))
		l.host.links[l] = true
	}
	return a, b
}

func (l *link) attach(r wire.Receiver) {
	n := l.host.net
	n.mu.Lock()
	l.receiver = r
	closed := l.closed
	if in := l.remote.out; n.stalled[in] {
		delete(n.stalled, in)
		in.schedule(0)
	}
	n.mu.Unlock()
	if closed {
		r.Down()
	}
}

func (l *link) Peer() wire.ID      { return l.remote.host.id }
func (l *link) Level() int         { return l.level }
func (l *link) RTT() time.Duration { return l.out.delay + l.remote.out.delay }

func (l *link) Send(frame []byte) error {
	_, err := l.send(control, frame)
	return err
}

func (l *link) SendBulk(frame []byte, left func()) error {
	sendTime, err := l.send(bulk, frame)
	switch {
	case err != nil:
	case sendTime == 0:
		left()
	default:
		time.AfterFunc(sendTime, left)
	}
	return err
}

func (l *link) send(c class, frame []byte) (sendTime time.Duration, err error) {
	l.host.net.mu.Lock()
	defer l.host.net.mu.Unlock()
	if l.closed {
		return 0, errDown
	}
	return l.out.push(c, len(frame), func() { l.remote.receiver.Frame(frame) }), nil
}

func (l *link) OpenPipe(context.Context) (wire.Pipe, error) {
	l.host.net.mu.Lock()
	defer l.host.net.mu.Unlock()
	if l.closed {
		return nil, errDown
	}
	near, remote := newPipes(l)
	l.out.push(bulk, 0, func() { l.remote.receiver.Pipe(remote) })
	return near, nil
}

func (l *link) Close() {
	n := l.host.net
	n.mu.Lock()
	if l.closed {
		n.mu.Unlock()
		return
	}
	l.closed = true
	delete(l.host.links, l)
	for p := range l.pipes {
		p.fail()
	}
	if n.blocked(l.host.index, l.remote.host.index) {
		l.out.queue, l.out.lastDue = nil, [classes]time.Time{} // a closed link retransmits nothing
	}
	if last := l.out.lastDue[control]; last.After(l.out.lastDue[bulk]) {
		l.out.lastDue[bulk] = last // so that the close arrives after everything else
	}
	l.out.push(bulk, 0, l.remote.Close)
	r := l.receiver
	n.mu.Unlock()
	if r != nil {
		r.Down()
	}
}

// direction is the queue of messages that travel one way on a link. It has no goroutine while
// it is idle.
type direction struct {
	from  *link
	delay time.Duration
	queue []delivery // the earliest first
	// lastDue is when the latest message of each class arrives. None arrives before
	// an earlier one of its own class.
	lastDue [classes]time.Time
	timer   *time.Timer
	active  bool // a timer is set, deliver is running, or the direction is stalled
	reset   bool // the remote host crashed and has restarted, so the link is being closed
}

type delivery struct {
	due    time.Time
	arrive func()
}

// push queues a message, which calls arrive on arrival, and returns how long it takes to leave
// the sender. The caller of push or schedule holds the network's lock.
func (l *direction) push(c class, bytes int, arrive func()) (sendTime time.Duration) {
	from, to, n := l.from, l.from.remote, l.from.host.net
	if to.host.crashed && !from.closed && !l.reset {
		if back := from.host.reach(Addr(to.host.index)); back != nil && back.id == to.host.id {
			l.reset = true
			time.AfterFunc(2*l.delay, from.Close) // QUIC's stateless reset
		}
	}
	if to.closed || from.host.crashed || to.host.crashed {
		return 0
	}
	sendTime = from.host.transmit(c, bytes)
	delay := l.delay + sendTime
	for n.loss > 0 && rand.Float64() < n.loss {
		delay += 3*l.delay + minTimeout
	}
	now := time.Now()
	delay = max(delay, l.lastDue[c].Sub(now))
	due, i := now.Add(delay), len(l.queue)
	for i > 0 && l.queue[i-1].due.After(due) {
		i--
	}
	l.queue, l.lastDue[c] = slices.Insert(l.queue, i, delivery{due, arrive}), due
	if !l.active || i == 0 && l.timer.Stop() {
		l.active = true
		l.schedule(delay)
	}
	return sendTime
}

func (l *direction) schedule(after time.Duration) { l.timer = time.AfterFunc(after, l.deliver) }

func (l *direction) deliver() {
	to := l.from.remote
	n := to.host.net
	n.mu.Lock()
	defer n.mu.Unlock()
	for len(l.queue) > 0 && !to.closed && !to.host.closed && !to.host.crashed {
		next := l.queue[0]
		if wait := time.Until(next.due); wait > 0 {
			l.schedule(wait)
			return
		}
		if to.receiver == nil || n.blocked(l.from.host.index, to.host.index) {
			n.stalled[l] = true
			return
		}
		l.queue[0] = delivery{}
		l.queue = l.queue[1:]
		to.host.calls.Add(1)
		n.mu.Unlock()
		next.arrive()
		to.host.calls.Done()
		n.mu.Lock()
	}
	l.queue, l.active = nil, false
}
