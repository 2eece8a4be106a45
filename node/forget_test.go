package node_test

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/sim"
	"github.com/michord/michord/internal/sim/simtest"
	"github.com/michord/michord/node"
	"github.com/michord/michord/ring"
)

var neverRepair = sim.Options{Configure: func(_ int, cfg *node.Config) { cfg.RepairAfter = 24 * time.Hour }}

func forget(r simtest.Ring, hosts ...*sim.Host) michord.Forgotten {
	r.T.Helper()
	f, err := r.Any().Node().Forget(r.T.Context(), simtest.Names(hosts), michord.ForgetOptions{})
	r.Must(err)
	return f
}

func crash(r simtest.Ring, hosts ...*sim.Host) {
	r.T.Helper()
	for _, h := range hosts {
		r.Must(h.Crash())
	}
}

func wantWhole(r simtest.Ring) {
	r.T.Helper()
	if status, n := r.Settle(), len(r.Up()); status.Arcs != n || len(status.Nodes) != n {
		r.T.Errorf("%d nodes are left, with the status %+v", n, status)
	}
}

func TestForgetWithAMajorityLosesNothing(t *testing.T) {
	simtest.Run(t, 5, neverRepair, func(r simtest.Ring) {
		s := fill(r, 40)
		_, err := r.Any().Node().Forget(r.T.Context(), []string{"n3"}, michord.ForgetOptions{})
		r.WantKind(err, michord.ErrCondition)
		_, err = r.Any().Node().Forget(r.T.Context(), []string{"nobody"}, michord.ForgetOptions{})
		r.WantKind(err, michord.ErrNotFound)

		crash(r, r.Host(3))
		if f := forget(r, r.Host(3)); len(f.Losses) != 0 || !slices.Equal(f.Nodes, []string{"n3"}) {
			r.T.Errorf("forget said %+v", f)
		}
		forget(r, r.Host(3)) // it may be run again
		wantWhole(r)
		s.check(r)
		s.checkCopies(r, 3)
	})
}

func TestForgetRebuildsFromTheSurvivor(t *testing.T) {
	for _, count := range []int{2, 3, simtest.Scaled(7, 5)} {
		t.Run(fmt.Sprint(count, " nodes"), func(t *testing.T) {
			simtest.Run(t, count, neverRepair, func(r simtest.Ring) {
				s := fill(r, simtest.Scaled(40, 16))
				dead := r.Successors("key-0")[:min(2, count-1)]
				before := r.Stat("key-0")
				crash(r, dead...)
				dry, err := r.Any().Node().Forget(r.T.Context(), simtest.Names(dead), michord.ForgetOptions{DryRun: true})
				r.Must(err)
				_, err = r.Any().Node().Stat(r.T.Context(), "key-0", michord.StatOptions{})
				r.WantKind(err, michord.ErrUnavailable)

				for _, f := range []michord.Forgotten{dry, forget(r, dead...)} {
					if !strings.Contains(strings.Join(f.Losses, "\n"), "the arc of "+dead[0].Config.Name) {
						r.T.Errorf("forget said %q", f.Losses)
					}
				}
				s.check(r)
				wantWhole(r)
				s.checkCopies(r, min(3, len(r.Up())))
				if p := r.Put(r.Any(), "key-0", nil, michord.PutOptions{IfGeneration: before.Generation}); p.Generation <= before.Generation {
					r.T.Errorf("the generation fell from %d to %d", before.Generation, p.Generation)
				}
			})
		})
	}
}

func TestForgetTakesTheMostAdvancedSurvivor(t *testing.T) {
	options := sim.Options{Configure: func(_ int, cfg *node.Config) { cfg.RepairAfter, cfg.Replicas = 24*time.Hour, 5 }}
	for ahead := 3; ahead <= 4; ahead++ {
		simtest.Run(t, 5, options, func(r simtest.Ring) {
			order := r.Successors("k")
			behind := order[7-ahead]
			crash(r, behind)
			// The survivor has this entry, and has not heard that it is committed.
			r.Put(order[0], "k", []byte("latest"), michord.PutOptions{})
			crash(r, order[:3]...)
			r.Must(behind.Start(r.Soon()))
			time.Sleep(5 * time.Second)
			forget(r, order[:3]...)
			r.Want(behind, "k", []byte("latest"))
			wantWhole(r)
		})
	}
}

func TestGenerationsAreNotReusedAfterAForget(t *testing.T) {
	simtest.Run(t, 3, neverRepair, func(r simtest.Ring) {
		order := r.Successors("k")
		r.Put(order[0], "k", []byte("kept"), michord.PutOptions{})
		time.Sleep(time.Second)
		crash(r, order[2])
		lost := r.Put(order[0], "k", []byte("lost"), michord.PutOptions{})
		crash(r, order[:2]...)
		r.Must(order[2].Start(r.Soon()))
		forget(r, order[:2]...)
		r.Want(order[2], "k", []byte("kept"))
		if p := r.Put(order[2], "k", nil, michord.PutOptions{}); p.Generation <= lost.Generation {
			r.T.Errorf("generation %d follows the lost %d", p.Generation, lost.Generation)
		}
	})
}

func TestForgetWhereArcsAreLostWhole(t *testing.T) {
	for _, c := range []struct{ nodes, replicas, dead int }{{8, 3, 4}, {4, 3, 3}, {3, 1, 2}} {
		options := sim.Options{Configure: func(_ int, cfg *node.Config) { cfg.RepairAfter, cfg.Replicas = 24*time.Hour, c.replicas }}
		simtest.Run(t, c.nodes, options, func(r simtest.Ring) {
			dead := r.Successors("k")[:c.dead]
			targets := map[string]bool{}
			for i := range 60 {
				key := fmt.Sprint("key-", i)
				r.Put(r.Any(), key, []byte(key), michord.PutOptions{})
				targets[key] = !slices.ContainsFunc(r.Successors(key)[:c.replicas], func(h *sim.Host) bool { return !slices.Contains(dead, h) })
			}
			time.Sleep(time.Second)
			crash(r, dead...)

			_, err := r.Any().Node().Forget(r.T.Context(), simtest.Names(dead[1:]), michord.ForgetOptions{})
			r.WantKind(err, michord.ErrCondition) // the one not named may have the latest writes
			if f := forget(r, dead...); !strings.Contains(strings.Join(f.Losses, "\n"), "no copy is left") {
				r.T.Errorf("forget said %q", f.Losses)
			}
			wantWhole(r)
			for key, lost := range targets {
				if !lost {
					r.Want(r.Any(), key, []byte(key))
				}
				if p := r.Put(r.Any(), key, nil, michord.PutOptions{}); p.Created != lost {
					r.T.Errorf("%+v: %q was lost: %v, want %v", c, key, p.Created, lost)
				}
			}
		})
	}
}

// The survivor's copy of an arc is from before it split, and its other half is well.
func TestForgetWithASurvivorThatMissedASplit(t *testing.T) {
	simtest.Run(t, 3, neverRepair, func(r simtest.Ring) {
		fill(r, 40)
		old := r.Hosts()
		crash(r, old[2])
		for range 12 {
			r.Must(r.NewHost().Start(r.Soon()))
		}
		time.Sleep(30 * time.Second)
		dead := slices.DeleteFunc(sim.Successors(r.Hosts(), old[2].ID()), func(h *sim.Host) bool { return h == old[2] })[:2]
		s := storedObjects{}
		for i := range 200 {
			key := fmt.Sprint("key-", i)
			if members := sim.Successors(r.Hosts(), ring.KeyID(key))[:3]; !slices.Contains(members, old[2]) {
				s[key] = []byte("new")
				r.Put(r.Any(), key, s[key], michord.PutOptions{})
			}
		}
		time.Sleep(time.Second)
		crash(r, dead...)
		r.Must(old[2].Start(r.Soon()))
		time.Sleep(5 * time.Second)
		forget(r, dead...)
		s.check(r)
		wantWhole(r)
		s.check(r)
	})
}

func TestForgetNamesObjectsWithNoCopyLeft(t *testing.T) {
	simtest.Run(t, 4, neverRepair, func(r simtest.Ring) {
		r.Put(r.Any(), "pinned", []byte("x"), michord.PutOptions{Where: "name=n2"})
		crash(r, r.Host(2))
		if f := forget(r, r.Host(2)); len(f.Losses) != 1 || !strings.Contains(f.Losses[0], `1 object was on those nodes, such as "pinned"`) {
			r.T.Errorf("forget said %q", f.Losses)
		}
		_, err := r.Any().Node().Get(r.T.Context(), "pinned", michord.GetOptions{})
		r.WantKind(err, michord.ErrUnavailable)
		r.Eventually(func() error {
			if problems := status(r).Problems; len(problems) != 1 || !strings.Contains(problems[0], `"pinned"`) {
				return fmt.Errorf("the problems are %q", problems)
			}
			return nil
		})
		r.Must(r.Any().Node().Delete(r.T.Context(), "pinned", michord.DeleteOptions{}))
		wantWhole(r)
	})
}

func TestForgottenNodesCannotReturn(t *testing.T) {
	simtest.Run(t, 4, neverRepair, func(r simtest.Ring) {
		order := r.Successors("k")
		r.Put(order[0], "k", []byte("old"), michord.PutOptions{})
		time.Sleep(time.Second)
		crash(r, order[0])
		isolate(r, order[1])
		time.Sleep(10 * time.Second)
		_, err := order[2].Node().Forget(r.T.Context(), simtest.Names(order[:2]), michord.ForgetOptions{})
		r.Must(err)
		r.Put(order[2], "k", []byte("new"), michord.PutOptions{})

		r.Cut(nil)
		r.Eventually(func() error {
			if order[1].Failure() == nil {
				return errors.New("the node that was cut off runs on")
			}
			return nil
		})
		r.WantKind(order[1].ClearFailure(), michord.ErrUnauthorized)
		r.Must(order[1].Stop())
		r.WantKind(order[0].Start(r.Soon()), michord.ErrUnauthorized)

		// The news outlasts a restart of the whole ring, and reaches newcomers.
		for _, h := range order[2:] {
			r.Must(errors.Join(h.Crash(), h.Start(r.Soon())))
		}
		r.Must(errors.Join(order[0].Wipe(), order[0].Start(r.Soon())))
		wantWhole(r)
		if got, err := simtest.Read(order[0].Node().Get(r.T.Context(), "k", michord.GetOptions{})); !bytes.Equal(got, []byte("new")) {
			r.T.Errorf("read %q and %v", got, err)
		}
	})
}
