package node

import (
	"context"
	"sync"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/tasks"
	"github.com/michord/michord/ring"
)

const (
	// drainPause separates the counts of what a leaving node still keeps.
	drainPause = 250 * time.Millisecond
	// stuckAfter is how long a drain may make no progress before it looks for the reason.
	stuckAfter = 10 * time.Second
)

// departure is the state of a node that leaves its ring. It first drains: it waits while the
// arcs' leaders move its replicas and its copies to other nodes.
type departure struct {
	left chan struct{} // closed once the node has left

	// mu guards the rest.
	mu    sync.Mutex
	begun bool
	// departing means that the drain is over, and the node is telling the ring that it is gone.
	departing bool
	// progress is the latest count, or nil before the first.
	progress *michord.Drain
}

// Leave hands all that the node keeps to the others, and then removes it from
// the ring for good. It calls progress, unless that is nil, as it goes. The node
// serves meanwhile, and should be closed afterwards. If ctx ends first the node
// goes on leaving; only a restart undoes that.
func (n *Node) Leave(ctx context.Context, progress func(michord.Drain)) error {
	if err := n.beginLeaving(); err != nil {
		return err
	}
	d := &n.departure
	for reported := (*michord.Drain)(nil); ; {
		d.mu.Lock()
		latest := d.progress
		d.mu.Unlock()
		if latest != reported && progress != nil {
			progress(*latest)
		}
		reported = latest
		if latest != nil && latest.Left {
			return nil
		}
		if err := n.checkRunning(); err != nil {
			return err
		}
		select {
		case <-d.left:
		case <-time.After(drainPause):
		case <-ctx.Done():
			return michord.ErrUncertain.Errorf("%s is still leaving: %w", n.name, context.Cause(ctx))
		}
	}
}

// Left is closed once the node has left its ring.
func (n *Node) Left() <-chan struct{} { return n.departure.left }

func (n *Node) beginLeaving() error {
	d := &n.departure
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.begun {
		return nil
	}
	anotherIsUp := false
	for m := range n.ring.Clockwise(ring.ID{}) {
		anotherIsUp = anotherIsUp || !m.Lost && !m.Leaving && m.Peer.ID != n.endpoint.Self()
	}
	if !anotherIsUp {
		return michord.ErrCondition.Errorf("no other node is up to take over from %s: start one, or just stop this one", n.name)
	}
	d.begun = true
	n.log.Info("leaving the ring")
	n.ring.BeginLeaving()
	n.tasks.Go(n.drain)
	return nil
}

// drain counts what the node still keeps, again and again, and leaves the ring once that is
// nothing.
func (n *Node) drain(ctx context.Context) {
	var last michord.Drain
	for moved := time.Now(); ctx.Err() == nil; {
		began := time.Now()
		now := michord.Drain{Stuck: []string{}}
		var err error
		now.Objects, now.Bytes, err = n.placer.Drain(ctx)
		now.Arcs = len(n.pointers.Replicas())
		if now.Arcs != last.Arcs || now.Objects != last.Objects {
			moved = time.Now()
		}
		switch {
		case err != nil:
			now.Stuck = []string{err.Error()}
		case now.Arcs == 0 && now.Objects == 0:
			n.finishLeaving(ctx, now)
			return
		case time.Since(moved) > stuckAfter:
			if status, err := n.Status(ctx); err == nil {
				now.Stuck = status.Problems
			}
			if len(now.Stuck) == 0 && now.Objects > 0 {
				now.Stuck = []string{"some of its copies belong to writes that may still take effect, which their arcs rule out " +
					"after a minute, or up to 11 where a clock was fast"}
			}
		}
		last = now
		n.departure.setProgress(now)
		tasks.Sleep(ctx, max(drainPause, time.Since(began)))
	}
}

// finishLeaving removes the drained node from its ring.
func (n *Node) finishLeaving(ctx context.Context, final michord.Drain) {
	self := n.ring.Self().Node
	n.departure.mu.Lock()
	n.departure.departing = true
	n.departure.mu.Unlock()
	if err := n.ring.Ban(ctx, []ring.Node{self}); err != nil {
		n.log.Info("not every node has heard yet that this one has left", "err", err)
	}
	n.log.Info("left the ring")
	final.Left = true
	n.departure.setProgress(final)
	close(n.departure.left)
}

func (d *departure) setProgress(now michord.Drain) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.progress = &now
}

// goneError returns an error if the node has left its ring or been forgotten, and nil while it
// is a member.
func (n *Node) goneError() error {
	if !n.ring.Gone(n.endpoint.Self()) {
		return nil
	}
	return michord.ErrUnauthorized.Errorf("the node in %s has left its ring, or been forgotten by it: empty that directory to join as a new node", n.cfg.DataDir)
}

// checkMembership stops a node that learns that it has been forgotten. Its arcs
// may have been rebuilt without it, so it must not serve them for a moment more.
func (n *Node) checkMembership(context.Context) {
	err := n.goneError()
	n.departure.mu.Lock()
	departing := n.departure.departing
	n.departure.mu.Unlock()
	if err != nil && !departing {
		n.pointers.Close()
		n.fail(err)
	}
}
