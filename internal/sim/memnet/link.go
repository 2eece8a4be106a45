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

// minTimeout is about what QUIC adds to a round trip and a half before it sends
// a packet again.
const minTimeout = 25 * time.Millisecond

// link is one end of a connection.
type link struct {
	host     *host
	far      *link
	level    int
	out      *lane
	receiver wire.Receiver // nil until its host has accepted it
	pipes    map[*pipe]bool
	closed   bool
}

func newLinks(x, y *host) (a, b *link) {
	a = &link{host: x, pipes: map[*pipe]bool{}}
	b = &link{host: y, pipes: map[*pipe]bool{}, far: a}
	a.far = b
	for _, l := range []*link{a, b} {
		l.out = &lane{from: l, delay: x.net.rtt(l.host.index, l.far.host.index) / 2}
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
	if in := l.far.out; n.stalled[in] {
		delete(n.stalled, in)
		in.schedule(0)
	}
	n.mu.Unlock()
	if closed {
		r.Down()
	}
}

func (l *link) Peer() wire.ID      { return l.far.host.id }
func (l *link) Level() int         { return l.level }
func (l *link) RTT() time.Duration { return l.out.delay + l.far.out.delay }

func (l *link) Send(frame []byte) error {
	_, err := l.send(control, frame)
	return err
}

func (l *link) SendBulk(frame []byte, left func()) error {
	leaving, err := l.send(bulk, frame)
	switch {
	case err != nil:
	case leaving == 0:
		left()
	default:
		time.AfterFunc(leaving, left)
	}
	return err
}

func (l *link) send(c class, frame []byte) (leaving time.Duration, err error) {
	l.host.net.mu.Lock()
	defer l.host.net.mu.Unlock()
	if l.closed {
		return 0, errDown
	}
	return l.out.push(c, len(frame), func() { l.far.receiver.Frame(frame) }), nil
}

func (l *link) OpenPipe(context.Context) (wire.Pipe, error) {
	l.host.net.mu.Lock()
	defer l.host.net.mu.Unlock()
	if l.closed {
		return nil, errDown
	}
	near, far := newPipes(l)
	l.out.push(bulk, 0, func() { l.far.receiver.Pipe(far) })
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
		p.breakOff()
	}
	if n.blocked(l.host.index, l.far.host.index) {
		l.out.queue, l.out.lastDue = nil, [classes]time.Time{} // nobody is left to send it again
	}
	if last := l.out.lastDue[control]; last.After(l.out.lastDue[bulk]) {
		l.out.lastDue[bulk] = last // the end comes after all that was sent
	}
	l.out.push(bulk, 0, l.far.Close)
	r := l.receiver
	n.mu.Unlock()
	if r != nil {
		r.Down()
	}
}

// lane is one direction of a link. It keeps no goroutine while it is idle.
type lane struct {
	from  *link
	delay time.Duration
	queue []delivery // the earliest first
	// lastDue is when the latest message of each class arrives. None arrives before
	// an earlier one of its own class.
	lastDue [classes]time.Time
	timer   *time.Timer
	active  bool // a timer is set, deliver is running, or the lane is stalled
	reset   bool // its far end crashed, and has been found to be back
}

type delivery struct {
	due    time.Time
	arrive func()
}

// push returns how long the message takes to leave. It and schedule are called
// with the network's lock held.
func (l *lane) push(c class, bytes int, arrive func()) (leaving time.Duration) {
	from, to, n := l.from, l.from.far, l.from.host.net
	if to.host.crashed && !from.closed && !l.reset {
		if back := from.host.reach(Addr(to.host.index)); back != nil && back.id == to.host.id {
			l.reset = true
			time.AfterFunc(2*l.delay, from.Close) // QUIC's stateless reset
		}
	}
	if to.closed || from.host.crashed || to.host.crashed {
		return 0
	}
	leaving = from.host.transmit(c, bytes)
	delay := l.delay + leaving
	for n.loss > 0 && rand.Float64() < n.loss {
		delay += 3*l.delay + minTimeout
	}
	now := time.Now()
	delay = max(delay, l.lastDue[c].Sub(now))
	due, place := now.Add(delay), len(l.queue)
	for place > 0 && l.queue[place-1].due.After(due) {
		place--
	}
	l.queue, l.lastDue[c] = slices.Insert(l.queue, place, delivery{due, arrive}), due
	if !l.active || place == 0 && l.timer.Stop() {
		l.active = true
		l.schedule(delay)
	}
	return leaving
}

func (l *lane) schedule(after time.Duration) { l.timer = time.AfterFunc(after, l.deliver) }

func (l *lane) deliver() {
	to := l.from.far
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
