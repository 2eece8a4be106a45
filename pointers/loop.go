package pointers

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"runtime/debug"
	"time"

	"go.etcd.io/raft/v3"

	"github.com/michord/michord/internal/tasks"
	"github.com/michord/michord/pointers/internal/raftlog"
)

// post has the loop run f, and does not wait for that. If it returns an error, f will never
// run.
func (r *replica) post(ctx context.Context, f func()) error {
	select {
	case r.tasks <- f:
		return nil
	case <-r.ctx.Done():
		return &notLeaderError{Reason: "its member here has stopped"}
	case <-ctx.Done():
		return r.notLeader("its leader is busy")
	}
}

// callOnLoop has the loop run f, and returns its result.
func callOnLoop[T any](ctx context.Context, r *replica, f func() (T, error)) (value T, err error) {
	finished := make(chan struct{})
	stopped := r.post(ctx, func() {
		defer close(finished)
		err = errors.New("the arc's member failed")
		value, err = f()
	})
	if stopped != nil {
		return value, stopped
	}
	<-finished
	return value, err
}

// must is for a task that meets an error after which the loop cannot go on. It panics, and the
// loop turns the panic back into the error.
func must(err error) {
	if err != nil {
		panic(taskFailure{err})
	}
}

type taskFailure struct{ err error }

// background runs a job that waits on the network, and then has the loop run the function that
// the job returns.
func (r *replica) background(job func(ctx context.Context) (then func())) {
	r.host.tasks.Go(func(context.Context) {
		_ = r.post(r.ctx, job(r.ctx)) // If the loop has ended, there is nothing to update.
	})
}

// run is the replica's goroutine. An error that ends it stops the whole node.
func (r *replica) run(context.Context) {
	defer r.stop()
	if err := r.loop(); err != nil && r.ctx.Err() == nil {
		r.host.cfg.Fail(fmt.Errorf("%s: %w", r.host.nodes.arcName(r.machine.Arc.Span), err))
	}
	r.locked(func() { r.role = roleState{unavailable: true} })
	r.failWaiters()
}

func (r *replica) loop() error {
	ticker := time.NewTicker(tasks.AlignPause(tick))
	defer ticker.Stop()
	for work := r.begin; !r.removed; work = func() error { return r.runOnce(ticker) } {
		err := recoverPanic(work)
		if err != nil {
			err = recoverPanic(func() error { return r.handleLoopError(err) })
		}
		if err != nil || r.ctx.Err() != nil {
			return err
		}
	}
	return r.destroy()
}

// recoverPanic turns a panic into an error. Raft panics when it finds its invariants broken,
// which should stop this node but not a program that embeds it.
func recoverPanic(work func() error) (err error) {
	defer func() {
		switch p := recover().(type) {
		case nil:
		case taskFailure:
			err = p.err
		default:
			err = fmt.Errorf("%v\n%s", p, debug.Stack())
		}
	}()
	return work()
}

func (r *replica) begin() error {
	err := r.checkStorage()
	r.campaignEarly()
	return err
}

// runOnce finishes Raft's pending work, and then waits for an event and handles it.
func (r *replica) runOnce(ticker *time.Ticker) error {
	// Before all else, so that an old disk's arc never acts on news of the ring.
	if err := r.watchRecovery(); err != nil {
		return err
	}
	if err := r.processReady(); err != nil {
		return err
	}
	select {
	case <-ticker.C:
		if r.ticks == 0 { // The first tick has aligned the ticker with the node's other timers.
			ticker.Reset(tick)
		}
		if err := r.tick(); err != nil {
			return err
		}
	case env := <-r.inbox:
		r.receive(env)
	case req := <-r.sessionRequests:
		r.receiveSessionRequest(req)
	case f := <-r.tasks:
		f()
	case cause := <-r.damageFound:
		return r.markDamaged(raftlog.UnreadableRows, cause)
	case <-r.ringChanged:
		r.reconciler.due = true
	case <-r.ctx.Done():
		return nil
	}
	r.drainEvents()
	return nil
}

// drainEvents handles the events that are already waiting, so that they share one write to
// disk.
func (r *replica) drainEvents() {
	runtime.Gosched() // On a busy node, this lets more events arrive first.
	for turn := 0; turn < maxEventsPerFlush && !r.removed; turn++ {
		select {
		case env := <-r.inbox:
			r.receive(env)
		case req := <-r.sessionRequests:
			r.receiveSessionRequest(req)
		case f := <-r.tasks:
			f()
		default:
			return
		}
	}
}

// processReady works until Raft has nothing more to do.
func (r *replica) processReady() error {
	for {
		r.reconcile()
		r.serveSubscribers()
		r.submitProposals()
		r.startRound()
		if !r.raft.HasReady() && r.election.pendingTransfer != nil {
			_ = r.raft.Step(r.election.pendingTransfer) // If this fails, the leader asks again.
			r.election.pendingTransfer = nil
		}
		if !r.raft.HasReady() {
			return nil
		}
		if err := r.handleReady(r.raft.Ready()); err != nil {
			return err
		}
	}
}

func (r *replica) tick() error {
	r.ticks++
	r.reconciler.recentApplied = [...]uint64{r.reconciler.recentApplied[1], r.reconciler.recentApplied[2], r.applied.Index}
	if r.participates() {
		r.raft.Tick()
		if r.election.runoff.due(r.raft.BasicStatus()) {
			_ = r.raft.Campaign() // If this fails, the election timeout follows.
		}
	}
	r.campaignEarly()
	r.election.earlyTicks = max(r.election.earlyTicks-1, 0)
	r.rounds.renewDue = r.rounds.renewDue || r.ticks%renewTicks == 0
	r.reconciler.due = r.reconciler.due || r.role.problem != "" || r.reconciler.pollEachTick || r.role.leading && r.host.cfg.DB.Full()
	r.checkMembership()
	if err := r.checkStorage(); err != nil {
		return err
	}
	r.requestRepairSnapshot()
	r.startComparison()
	r.tickSubscriptions()
	if err := r.maintain(); err != nil && !r.reportDamage(err) {
		return err
	}
	if r.unsavedTicks > 0 {
		if r.unsavedTicks++; r.unsavedTicks > flushTicks {
			return r.save(nil)
		}
	}
	return nil
}

// campaignEarly starts an election without waiting for the timeout, where no rival is likely.
func (r *replica) campaignEarly() {
	if r.election.earlyTicks == 0 && !r.machine.Arc.SoleVoter(r.number) || !r.participates() {
		return
	}
	if s := r.raft.BasicStatus(); s.Lead == raft.None && s.RaftState != raft.StateCandidate {
		_ = r.raft.Campaign() // If this fails, the election timeout follows.
	}
}
