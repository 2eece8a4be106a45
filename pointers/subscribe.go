package pointers

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/tasks"
	"github.com/michord/michord/internal/wire"
	"github.com/michord/michord/pointers/internal/state"
	"github.com/michord/michord/pointers/internal/subscription"
	"github.com/michord/michord/ring"
)

// This file connects a leader's replica to its table of subscriptions. Package subscription
// has the protocol, and the argument for its safety.

const subscribeCall = arcCall[subscribeRequest, struct{}]("pointers.subscribe")

var (
	requestNotice = wire.Notice[subscription.Request]{Name: "pointers.ack"}
	updateNotice  = wire.Notice[subscription.Update]{Name: "pointers.push"}
)

const (
	// maxHeldWrites bounds the writes that wait for grants to be given back.
	maxHeldWrites = 1 << 14
	// suspendFor is how long a leader gives no read leases after it last wanted to change its arc.
	suspendFor = time.Second
	// drainPause separates the checks whether all leases have been given back.
	drainPause = 25 * time.Millisecond
	// idleClockStep is how far the clock of an idle arc may fall behind while a prefix is watched.
	idleClockStep = 10 * time.Second
)

// subscriptions is a replica's state for read leases and watches.
type subscriptions struct {
	history subscription.History
	// table is nil unless the replica leads.
	table *subscription.Table
	// held has the proposals that wait for grants to be given back.
	held []proposal
	// changingFlag means that a proposal to set or clear the arc's Leased flag is under way.
	changingFlag bool
	// due means that something has happened which may release a held proposal or change the flag.
	due bool
	// clockAdvancedAt is when an entry was last proposed only to advance the arc's clock.
	clockAdvancedAt time.Time
}

// sessionRequest is a subscriber's message on its way to the loop.
type sessionRequest struct {
	from ring.ID
	subscription.Request
}

func (h *Host) sendUpdate(to ring.ID, u subscription.Update) {
	if to == h.self {
		h.router.receiveUpdate(to, u)
	} else {
		updateNotice.Send(h.cfg.Endpoint, h.nodes.address(wire.Peer{ID: to}), u)
	}
}

// deliverRequest passes a subscriber's message to its replica. It never blocks. A message that
// is dropped only delays a renewal or a write.
func (rt *Router) deliverRequest(from ring.ID, req subscription.Request) {
	if rt.cfg.Ring.Gone(from) { // A node that leaves gives its leases back only after it is gone.
		req.Renew, req.Want = 0, nil
	}
	if r := rt.local.get(req.Group); r != nil {
		select {
		case r.sessionRequests <- sessionRequest{from, req}:
		default:
		}
	}
}

// serveSubscribe opens a session. Its first update is sent apart from the reply.
func (r *replica) serveSubscribe(ctx context.Context, id ring.ID, req subscribeRequest) (none struct{}, err error) {
	if err := r.confirmLeadership(ctx); err != nil {
		return none, err
	}
	return callOnLoop(ctx, r, func() (struct{}, error) { return none, r.openSession(id, req) })
}

func (r *replica) openSession(id ring.ID, req subscribeRequest) error {
	table, wantsLease := r.subscriptions.table, req.Open.Watch == nil
	switch {
	case table == nil || !r.machine.Arc.Serves(id):
		return r.notLeader(reasonMoved)
	case r.machine.Arc.Level < levelLeases:
		return michord.ErrUnavailable.Errorf("%s has not reached feature level %d yet", r.host.nodes.arcName(r.machine.Arc.Span), levelLeases)
	case r.host.cfg.Ring.Gone(req.From):
		return michord.ErrUnavailable.Errorf("%s has left the ring, or been forgotten", r.host.cfg.Ring.Name(req.From))
	case wantsLease && req.From == r.host.self:
		return nil // A leader reads under its own lease.
	case wantsLease && (r.role.transferStarted || r.host.router.stopping.Load()):
		return subscription.ErrSuspended // The session would only make the next leader wait.
	}
	r.subscriptions.due = true
	return table.Open(req.From, req.Open, r.applied.Index)
}

func (r *replica) receiveSessionRequest(req sessionRequest) {
	if table := r.subscriptions.table; table != nil {
		r.subscriptions.due = true
		r.reportDamage(table.Receive(req.from, req.Request))
	} else if !req.Close {
		r.host.sendUpdate(req.from, subscription.Unknown(req.Request))
	}
}

// holdForGrants revokes the grants that a proposal could contradict, and reports whether the
// proposal has to wait for that. It is then proposed later, by serveSubscribers.
func (r *replica) holdForGrants(p *proposal) bool {
	keys, table := p.command.Expire, r.subscriptions.table
	if w := p.command.Write; w != nil {
		keys = []string{w.Key}
	}
	if len(keys) == 0 {
		return false
	}
	if len(r.subscriptions.held) >= maxHeldWrites {
		p.resolve(proposalResult{err: r.notLeader("its leader has too many writes waiting")})
		return true
	}
	p.write = table.Begin(keys, p.command.Write != nil && p.command.Write.Move == nil)
	if table.Ready(p.write) {
		return false
	}
	r.subscriptions.held = append(r.subscriptions.held, *p)
	return true
}

// finishProposal follows a proposal that has been applied, or that Raft has refused. applied
// is the index of the last entry that the machine has applied.
func (r *replica) finishProposal(p proposal, applied uint64) {
	if p.write != nil {
		r.reportDamage(r.subscriptions.table.End(p.write, applied))
	}
	if p.command.Leased != nil {
		r.subscriptions.changingFlag, r.subscriptions.due, r.reconciler.due = false, true, true
	}
}

// serveSubscribers proposes the held writes that are ready, keeps the arc's Leased flag in step
// with the leases, and sends the updates that have been gathered.
func (r *replica) serveSubscribers() {
	s := &r.subscriptions
	if s.table == nil {
		return
	}
	if s.due {
		s.due = false
		s.held = slices.DeleteFunc(s.held, func(p proposal) bool {
			ready := s.table.Ready(p.write)
			if ready {
				r.queue(p)
			}
			return ready
		})
		if needed := s.table.NeedsFlag(); needed != r.machine.Arc.Leased && !s.changingFlag {
			s.changingFlag = true
			r.enqueue(state.Command{Leased: &needed}, nil)
		}
	}
	if s.table.Renewing() && r.machine.Arc.Leased && !s.changingFlag {
		if now := r.host.cfg.now(); r.role.hasLease(now) {
			s.table.Renew(now.Wall)
		}
	}
	s.table.Flush()
}

func (r *replica) tickSubscriptions() {
	s := &r.subscriptions
	if s.table == nil {
		return
	}
	s.due = true
	r.reportDamage(s.table.Tick(r.applied.Index))
	if s.table.WatchesPrefix() && time.Since(s.clockAdvancedAt) > idleClockStep &&
		r.role.horizonAt(r.host.cfg.Wall()) > r.machine.Arc.Horizon+int64(idleClockStep) {
		s.clockAdvancedAt = time.Now()
		r.enqueue(state.Command{}, nil)
	}
}

// drainLeases asks for all read leases back, and reports whether the arc's state says that none
// is left. A leader waits for that before it splits the arc, freezes it or transfers its
// leadership, so that no write has to wait for the leases afterwards.
func (r *replica) drainLeases() bool {
	if r.subscriptions.table != nil {
		r.subscriptions.table.Suspend(suspendFor)
		r.subscriptions.due = true
	}
	return !r.machine.Arc.Leased && !r.subscriptions.changingFlag
}

// publish records the changes that a command has just made, and sends them to the watches. It
// ends every session if the arc no longer serves the same keys as before the command.
func (r *replica) publish(c state.Command, changes []Change, before state.Arc) {
	s, a := &r.subscriptions, &r.machine.Arc
	for _, change := range changes {
		if change.Position == 0 {
			continue
		}
		e := subscription.Event{Key: change.Key, Generation: cmp.Or(change.New, change.Old).Generation, Deleted: change.New == nil, Position: change.Position}
		if s.history.Add(e); s.table != nil {
			s.table.Publish(e)
		}
	}
	if a.Span == before.Span && a.Frozen == before.Frozen {
		return
	}
	if c.Handover != nil && c.Handover.Finish != nil {
		s.history.MarkIncomplete(c.Handover.Finish.Changed)
	} else if c.ArcChange != nil && c.ArcChange.Relink != nil {
		s.history.MarkIncomplete(a.Changed)
	}
	if s.table != nil {
		s.table.EndAll()
	}
}

// dropSubscribers ends the sessions of a replica that no longer leads, and refuses the writes
// that it was holding.
func (r *replica) dropSubscribers() {
	s := &r.subscriptions
	if s.table != nil {
		s.table.Close()
	}
	for _, p := range s.held {
		p.resolve(proposalResult{err: r.notLeader("its leader changed")})
	}
	s.table, s.held, s.changingFlag = nil, nil, false
}

// awaitDrain gives a leader that is about to stop a short time to get its leases back. If it
// does not get them all, the next leader waits them out.
func (r *replica) awaitDrain(ctx context.Context) {
	const limit = 600 * time.Millisecond
	ctx, cancel := context.WithTimeout(ctx, limit)
	defer cancel()
	for {
		done, err := callOnLoop(ctx, r, func() (bool, error) { return r.drainLeases() || !r.role.leading, nil })
		if done || err != nil || !tasks.Sleep(ctx, drainPause) {
			return
		}
	}
}
