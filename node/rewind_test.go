package node_test

import (
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/sim"
	"github.com/michord/michord/internal/sim/simtest"
	"github.com/michord/michord/node"
)

// The leader is paused, and the other two commit a write. One of them is then restored
// from a copy, so only the third has the write when the leader resumes.
func TestRewoundMemberCountsTowardNoMajority(t *testing.T) {
	const far = 2 // the third
	options := neverRepair
	options.RTT = func(a, b int) time.Duration {
		if a == far || b == far {
			return 150 * time.Millisecond
		}
		return 4 * time.Millisecond
	}
	for name, cut := range map[string]func(leader, from, to int) bool{
		"the third is far":                     func(int, int, int) bool { return false },
		"the third is cut off":                 func(_, from, to int) bool { return from == far || to == far },
		"the third is cut off from the leader": func(leader, from, to int) bool { return from == far && to == leader || from == leader && to == far },
	} {
		t.Run(name, func(t *testing.T) {
			simtest.Run(t, 3, options, func(r simtest.Ring) {
				key := "k"
				for r.Successors(key)[2].Index != far {
					key += "k"
				}
				order := r.Successors(key)
				leader, restored, third := order[0], order[1], order[2]
				r.Put(leader, key, []byte("old"), michord.PutOptions{})
				backUp(r, restored)
				time.Sleep(3 * time.Second)
				leader.Pause()
				time.Sleep(10 * time.Second)
				written := r.Put(third, key, []byte("new"), michord.PutOptions{})
				time.Sleep(10 * time.Second)
				r.Must(errors.Join(restored.Crash(), restored.Restore(), restored.Start(r.Soon())))
				time.Sleep(10 * time.Second)

				r.Cut(func(from, to int) bool { return cut(leader.Index, from, to) })
				leader.Resume()
				for range 2 { // as the leader of its old term, and then as a candidate
					if got, _ := simtest.Read(leader.Node().Get(r.T.Context(), key, michord.GetOptions{})); string(got) == "old" {
						r.T.Fatal("the leader served the old version")
					}
					time.Sleep(2 * time.Second)
					r.Must(errors.Join(leader.Crash(), leader.Start(r.Soon())))
					time.Sleep(40 * time.Second)
				}
				r.Cut(nil)
				r.Settle()
				for _, h := range r.Up() {
					r.Want(h, key, []byte("new"))
				}
				if p := r.Stat(key); p.Generation != written.Generation {
					r.T.Errorf("it is at generation %d, and was written at %d", p.Generation, written.Generation)
				}
			})
		})
	}
}

// The copy is so recent that no gossip has told of the writes that it lacks.
func TestLeaderShowsAMemberThatItWasRewound(t *testing.T) {
	var logs logRecorder
	simtest.Run(t, 3, logs.options(), func(r simtest.Ring) {
		order := r.Successors("k")
		leader, restored := order[0], order[2]
		r.Must(errors.Join(restored.Stop(), restored.Backup(), restored.Start(r.Soon())))
		r.Settle()
		r.Put(leader, "k", []byte("new"), michord.PutOptions{})
		time.Sleep(50 * time.Millisecond)
		r.Must(errors.Join(restored.Crash(), restored.Restore(), restored.Start(r.Soon())))
		time.Sleep(5 * time.Second)
		r.Settle()
		if !logs.has(restored, "is an older copy") {
			r.T.Error("it did not notice")
		}
		crash(r, leader)
		r.Want(restored, "k", []byte("new"))
	})
}

func TestRewoundMemberRecoversAfterAnotherIsReplaced(t *testing.T) {
	options := sim.Options{Configure: func(_ int, cfg *node.Config) { cfg.Replicas = 5 }}
	simtest.Run(t, 6, options, func(r simtest.Ring) {
		restored, dead := r.Host(1), r.Host(2)
		backUp(r, restored)
		s := fill(r, 24)
		time.Sleep(3 * time.Second)
		crash(r, restored, dead)
		r.Must(errors.Join(restored.Restore(), restored.Start(r.Soon())))
		r.Settle()
		s.check(r)
	})
}

func TestForgetWarnsWhereTheMajorityRestsOnARewoundMember(t *testing.T) {
	simtest.Run(t, 3, neverRepair, func(r simtest.Ring) {
		restored, dead := r.Host(1), r.Host(2)
		backUp(r, restored)
		s := fill(r, 24)
		time.Sleep(3 * time.Second)
		crash(r, restored, dead)
		r.Must(errors.Join(restored.Restore(), restored.Start(r.Soon())))
		time.Sleep(10 * time.Second)
		result, err := r.Host(0).Node().Forget(r.Soon(), []string{dead.Config.Name}, michord.ForgetOptions{DryRun: true})
		if r.Must(err); !strings.Contains(strings.Join(result.Losses, ""), "writes that had not reached it are lost") {
			r.T.Errorf("it foresees only %q", result.Losses)
		}
		forget(r, dead)
		r.Settle()
		s.check(r)
	})
}

// A node counts as rewound for longer than a dead one keeps its replicas.
func TestRewoundNodeCanReplaceADeadOne(t *testing.T) {
	simtest.Run(t, 4, sim.Options{}, func(r simtest.Ring) {
		order := r.Successors("k")
		restored, dead := order[0], order[3]
		backUp(r, restored)
		s := fill(r, 12)
		time.Sleep(3 * time.Second)
		crash(r, restored)
		r.Must(errors.Join(restored.Restore(), restored.Start(r.Soon())))
		time.Sleep(10 * time.Second)
		r.Settle()
		crash(r, dead)
		time.Sleep(simtest.RepairAfter)
		r.Settle()
		s.check(r)
	})
}
