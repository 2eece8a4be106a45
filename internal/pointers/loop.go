package pointers

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"runtime/debug"
	"time"

	"go.etcd.io/raft/v3"

	"github.com/michord/michord/internal/crew"
)

// do has the loop run f, and does not wait for that. After an error it never will.
func (r *replica) do(ctx context.Context, f func()) error {
	select {
	case r.tasks <- f:
		return nil
	case <-r.ctx.Done():
		return &detour{Why: "its member here has stopped"}
	case <-ctx.Done():
		return r.detour("its leader is busy")
	}
}

// within has the loop run f, and returns its result.
func within[T any](ctx context.Context, r *replica, f func() (T, error)) (value T, err error) {
	finished := make(chan struct{})
	stopped := r.do(ctx, func() {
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

// must is for a task that meets an error after which the loop cannot go on. The
// loop recovers the panic, and has the error back.
func must(err error) {
	if err != nil {
		panic(taskFailure{err})
	}
}

type taskFailure struct{ err error }

// background runs a job that waits on the network, and then has the loop run
// what it returns.
func (r *replica) background(job func(ctx context.Context) (then func())) {
	r.k.crew.Go(func(context.Context) {
		_ = r.do(r.ctx, job(r.ctx)) // with the loop gone there is nothing to update
	})
}

func (r *replica) run(context.Context) {
	defer r.stop()
	if err := r.loop(); err != nil && r.ctx.Err() == nil {
		r.k.cfg.Fail(fmt.Errorf("%s: %w", r.k.title(r.arc.Span), err))
	}
	r.locked(func() { r.standing = standing{gone: true} })
	r.resign()
}

func (r *replica) loop() error {
	ticker := time.NewTicker(crew.OnGrid(tick))
	defer ticker.Stop()
	for work := r.begin; !r.retiring; work = func() error { return r.turn(ticker) } {
		err := guarded(work)
		if err != nil {
			err = guarded(func() error { return r.survive(err) })
		}
		if err != nil || r.ctx.Err() != nil {
			return err
		}
	}
	return r.retire()
}

// guarded turns a panic into an error. Raft panics where it finds its rules
// broken, which should end this node and not a program that embeds it.
func guarded(work func() error) (err error) {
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

// turn finishes Raft's work, and then waits for more and takes it in.
func (r *replica) turn(ticker *time.Ticker) error {
	// Before all else, so that an old disk's arc never acts on news of the ring.
	if err := r.watchRecovery(); err != nil {
		return err
	}
	if err := r.settle(); err != nil {
		return err
	}
	select {
	case <-ticker.C:
		if r.ticks == 0 { // from here on it stays on the grid
			ticker.Reset(tick)
		}
		if err := r.tick(); err != nil {
			return err
		}
	case l := <-r.inbox:
		r.receive(l)
	case f := <-r.tasks:
		f()
	case cause := <-r.damageFound:
		return r.markDamaged(damagedRows, cause)
	case <-r.reviewed:
		r.reviewDue = true
	case <-r.ctx.Done():
		return nil
	}
	r.drain()
	return nil
}

func (r *replica) drain() {
	runtime.Gosched() // on a busy node, that lets more share the turn
	for turn := 0; turn < maxTurn && !r.retiring; turn++ {
		select {
		case l := <-r.inbox:
			r.receive(l)
		case f := <-r.tasks:
			f()
		default:
			return
		}
	}
}

// settle works until Raft has nothing more to do.
func (r *replica) settle() error {
	for {
		r.review()
		r.submit()
		r.startRound()
		if !r.node.HasReady() && r.summons != nil {
			_ = r.node.Step(r.summons) // the leader asks again
			r.summons = nil
		}
		if !r.node.HasReady() {
			return nil
		}
		if err := r.handle(r.node.Ready()); err != nil {
			return err
		}
	}
}

func (r *replica) tick() error {
	r.ticks++
	r.lately = [...]uint64{r.lately[1], r.lately[2], r.applied.Index}
	if r.participates() {
		r.node.Tick()
		if r.runoff.due(r.node.BasicStatus()) {
			_ = r.node.Campaign() // the timeout is the fallback
		}
	}
	r.campaignEarly()
	r.eager = max(r.eager-1, 0)
	r.renewDue = r.renewDue || r.ticks%renewTicks == 0
	r.reviewDue = r.reviewDue || r.problem != "" || r.watching || r.leading && r.k.cfg.DB.Full()
	r.inquire()
	if err := r.checkStorage(); err != nil {
		return err
	}
	r.askForRepair()
	r.startComparison()
	if err := r.keepHouse(); err != nil && !r.reportDamage(err) {
		return err
	}
	if r.unsaved > 0 {
		if r.unsaved++; r.unsaved > flushTicks {
			return r.save(nil)
		}
	}
	return nil
}

// campaignEarly spares an arc the election timeout where no rival is likely.
func (r *replica) campaignEarly() {
	if r.eager == 0 && !r.arc.soleVoter(r.number) || !r.participates() {
		return
	}
	if s := r.node.BasicStatus(); s.Lead == raft.None && s.RaftState != raft.StateCandidate {
		_ = r.node.Campaign() // the timeout is the fallback
	}
}
