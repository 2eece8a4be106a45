package node_test

import (
	"bytes"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"testing"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/disk"
	"github.com/michord/michord/internal/sim"
	"github.com/michord/michord/internal/sim/noise"
	"github.com/michord/michord/internal/sim/simtest"
	"github.com/michord/michord/node"
)

const (
	victimKey  = "the-victim-key"
	victimBody = "an inline body that is to be damaged"
	// victimRow is how the key of its row is spelled in a database.
	victimRow = "p" + victimKey
)

// flip flips a bit at an offset from each occurrence of text in a host's database.
func flip(r simtest.Ring, h *sim.Host, text string, offset int64) {
	r.T.Helper()
	found, err := sim.Find(h.Database(), []byte(text))
	if r.Must(err); len(found) == 0 {
		r.T.Fatalf("the database of %s lacks %q", h.Config.Name, text)
	}
	for _, at := range found {
		r.Must(sim.FlipBit(h.Database(), at+offset, 2))
	}
}

// whileStopped stops a host once it has applied what is committed, and starts it again.
func whileStopped(r simtest.Ring, h *sim.Host, do func()) {
	r.T.Helper()
	time.Sleep(3 * time.Second)
	r.Must(h.Stop())
	do()
	r.Must(h.Start(r.Soon()))
}

// alterRow changes the victim's row in a stopped host so that its checksum still holds,
// like one that was damaged before it had a checksum. Nil deletes the row.
func alterRow(r simtest.Ring, h *sim.Host, alter func(value []byte) []byte) {
	r.T.Helper()
	db, err := disk.Open(h.Config.DataDir, nil, slog.New(slog.DiscardHandler))
	r.Must(err)
	buckets, err := db.Buckets("shelf/")
	r.Must(err)
	var b disk.Batch
	for _, bucket := range buckets {
		value, err := db.Get(bucket, []byte(victimRow))
		if r.Must(err); value == nil {
			continue
		}
		if value = alter(bytes.Clone(value)); value == nil {
			b.Delete(bucket, []byte(victimRow))
		} else {
			b.Put(bucket, []byte(victimRow), value)
		}
	}
	if b.Size() == 0 {
		r.T.Fatalf("%s has no such row", h.Config.Name)
	}
	r.Must(errors.Join(db.Write(&b), db.Close()))
}

// wantRebuilt requires that a host, left alone, has the body from its own copy.
func wantRebuilt(r simtest.Ring, h *sim.Host, body []byte) {
	r.T.Helper()
	r.Settle()
	for _, other := range r.Up() {
		if other != h {
			crash(r, other)
		}
	}
	if got, err := simtest.Read(h.Node().Get(r.T.Context(), victimKey, michord.GetOptions{Stale: true})); err != nil || !bytes.Equal(got, body) {
		r.T.Errorf("its own copy gives %.40q, %v", got, err)
	}
}

// keepReading reads the victim through every node for a while, in both ways.
func keepReading(r simtest.Ring, body []byte, d time.Duration) {
	r.T.Helper()
	for end := time.Now().Add(d); time.Now().Before(end); time.Sleep(d / 20) {
		for _, h := range r.Up() {
			r.Want(h, victimKey, body)
			if got, err := simtest.Read(h.Node().Get(r.T.Context(), victimKey, michord.GetOptions{Stale: true})); err != nil || !bytes.Equal(got, body) {
				r.T.Fatalf("a stale read through %s gives %.40q, %v", h.Config.Name, got, err)
			}
		}
	}
}

func TestFlippedBitInAnInlineBodyIsNeverServed(t *testing.T) {
	for _, nodes := range []int{2, 3} {
		var logs logRecorder
		simtest.Run(t, nodes, logs.options(), func(r simtest.Ring) {
			s, leader := fill(r, 16), r.Successors(victimKey)[0]
			r.Put(leader, victimKey, []byte(victimBody), michord.PutOptions{})
			whileStopped(r, leader, func() { flip(r, leader, victimBody, 5) })
			keepReading(r, []byte(victimBody), 10*time.Second)
			s.check(r)
			if !logs.has(leader, "copy of an arc is damaged") || !logs.has(leader, "has been rebuilt") {
				r.T.Errorf("it logged only %q", logs.lines[leader.Config.Name])
			}
			wantRebuilt(r, leader, []byte(victimBody))
		})
	}
}

func TestFlippedBitInAKeyDoesNotPassForAnAbsence(t *testing.T) {
	for name, strike := range map[string]func(simtest.Ring, *sim.Host){
		"while it is stopped": func(r simtest.Ring, h *sim.Host) {
			whileStopped(r, h, func() { flip(r, h, victimRow, 3) })
		},
		"while it leads": func(r simtest.Ring, h *sim.Host) {
			whileStopped(r, h, func() {}) // which puts the row in the file
			r.Settle()
			flip(r, h, victimRow, 3)
		},
	} {
		t.Run(name, func(t *testing.T) {
			simtest.Run(t, 3, sim.Options{}, func(r simtest.Ring) {
				s, leader, body := fill(r, 16), r.Successors(victimKey)[0], noise.Bytes(held, 1)
				r.Put(leader, victimKey, body, michord.PutOptions{})
				strike(r, leader)
				keepReading(r, body, 5*simtest.ReclaimAfter)
				s.check(r)
				wantHeld(r, 3*9)
				wantRebuilt(r, leader, body)
			})
		})
	}
}

func TestDamagedRowIsNotHandedOver(t *testing.T) {
	for name, strike := range map[string]func(simtest.Ring, *sim.Host){
		"a flipped bit": func(r simtest.Ring, h *sim.Host) { flip(r, h, victimRow, int64(len(victimRow))) },
		"a row from before checksums": func(r simtest.Ring, h *sim.Host) {
			alterRow(r, h, func(value []byte) []byte { return value[:len(value)/2] })
		},
	} {
		t.Run(name, func(t *testing.T) {
			simtest.Run(t, 4, sim.Options{}, func(r simtest.Ring) {
				s, order := fill(r, 16), r.Successors(victimKey)
				r.Put(order[0], victimKey, []byte(victimBody), michord.PutOptions{})
				whileStopped(r, order[1], func() { strike(r, order[1]) })
				r.Settle()
				// With the successor gone, the damaged member is the preferred leader.
				crash(r, order[0])
				r.Settle()
				keepReading(r, []byte(victimBody), time.Second)
				r.Put(order[1], victimKey, []byte("again"), michord.PutOptions{})
				s.check(r)
				wantRebuilt(r, order[1], []byte("again"))
			})
		})
	}
}

// The leader's row is gone with no trace on its own disk.
func TestLeaderAloneCannotHaveABodyReclaimed(t *testing.T) {
	options := sim.Options{Configure: func(_ int, cfg *node.Config) { cfg.ReclaimAfter = time.Second }}
	simtest.Run(t, 3, options, func(r simtest.Ring) {
		leader, body := r.Successors(victimKey)[0], noise.Bytes(held, 1)
		r.Put(leader, victimKey, body, michord.PutOptions{})
		time.Sleep(2 * time.Minute) // until no write in flight could name the holders
		whileStopped(r, leader, func() { alterRow(r, leader, func([]byte) []byte { return nil }) })
		time.Sleep(time.Minute)
		r.Settle()
		keepReading(r, body, time.Second)
		wantHeld(r, 3)
		wantRebuilt(r, leader, body)
	})
}

func TestComparisonFindsARowThatIsWrongAndWellFormed(t *testing.T) {
	retype := func(value []byte) []byte { return bytes.Replace(value, []byte("text/plain"), []byte("text/plaid"), 1) }
	prepare := func(r simtest.Ring) (follower *sim.Host) {
		follower = r.Successors(victimKey)[1]
		r.Put(follower, victimKey, []byte(victimBody), michord.PutOptions{ContentType: "text/plain"})
		whileStopped(r, follower, func() { alterRow(r, follower, retype) })
		time.Sleep(time.Minute)
		return follower
	}
	simtest.Run(t, 3, sim.Options{}, func(r simtest.Ring) {
		follower := prepare(r)
		wantRebuilt(r, follower, []byte(victimBody))
		if p, err := follower.Node().Stat(r.T.Context(), victimKey, michord.StatOptions{Stale: true}); err != nil || p.ContentType != "text/plain" {
			r.T.Errorf("its own copy is %+v, %v", p, err)
		}
	})
	// Of two members, neither outvotes the other.
	simtest.Run(t, 2, sim.Options{}, func(r simtest.Ring) {
		prepare(r)
		wantProblem(r, "pointers differ", victimKey)
		r.Put(r.Any(), victimKey, []byte("again"), michord.PutOptions{})
		r.Settle()
	})
}

func wantProblem(r simtest.Ring, parts ...string) {
	r.T.Helper()
	r.Eventually(func() error {
		problems := strings.Join(status(r).Problems, "\n")
		for _, part := range parts {
			if !strings.Contains(problems, part) {
				return fmt.Errorf("the status says %q, and not %q", problems, part)
			}
		}
		return nil
	})
}

// wantGivenUp requires that forget --damaged costs the victim and nothing else.
func wantGivenUp(r simtest.Ring, rest storedObjects, copies int64) {
	r.T.Helper()
	n := r.Any().Node()
	for _, dryRun := range []bool{true, false} {
		wantProblem(r, "forget --damaged")
		result, err := n.Forget(r.Soon(), nil, michord.ForgetOptions{Damaged: true, DryRun: dryRun})
		if r.Must(err); len(result.Losses) == 0 {
			r.T.Errorf("it reports no loss: %+v", result)
		}
	}
	r.Settle()
	rest.check(r)
	_, err := n.Stat(r.T.Context(), victimKey, michord.StatOptions{})
	r.WantKind(err, michord.ErrNotFound)
	wantHeld(r, copies)
	r.Put(r.Any(), victimKey, []byte("again"), michord.PutOptions{IfAbsent: true})
	whileStopped(r, r.Any(), func() {})
	r.Settle()
	r.Want(r.Any(), victimKey, []byte("again"))
}

func TestRingOfOneServesWhatItCanVerify(t *testing.T) {
	simtest.Run(t, 1, sim.Options{}, func(r simtest.Ring) {
		s, h, ctx := fill(r, 16), r.Host(0), r.T.Context()
		r.Put(h, victimKey, noise.Bytes(held, 1), michord.PutOptions{})
		r.Put(h, "z", nil, michord.PutOptions{})
		whileStopped(r, h, func() { flip(r, h, victimKey, 3) })
		whileStopped(r, h, func() {})
		s.check(r)
		_, statErr := h.Node().Stat(ctx, victimKey, michord.StatOptions{})
		_, putErr := h.Node().Put(ctx, victimKey, strings.NewReader("x"), michord.PutOptions{IfAbsent: true})
		_, listErr := h.Node().List(ctx, michord.ListOptions{})
		for _, err := range []error{statErr, putErr, listErr} {
			if r.WantKind(err, michord.ErrUnavailable); !strings.Contains(err.Error(), "forget --damaged") {
				r.T.Errorf("the error %q does not say what to do", err)
			}
		}
		s["added"] = []byte("meanwhile")
		r.Put(h, "added", s["added"], michord.PutOptions{})
		wantGivenUp(r, s, 8)
	})
}

func TestArcWithNoSoundMemberWaitsForTheOperator(t *testing.T) {
	simtest.Run(t, 3, sim.Options{}, func(r simtest.Ring) {
		s := fill(r, 16)
		r.Put(r.Any(), victimKey, noise.Bytes(held, 1), michord.PutOptions{})
		time.Sleep(3 * time.Second)
		for _, h := range r.Hosts() {
			r.Must(h.Stop())
			flip(r, h, victimRow, 3)
		}
		for _, h := range r.Hosts() {
			r.Must(h.Start(r.Soon()))
		}
		time.Sleep(5 * simtest.ReclaimAfter)
		_, err := r.Any().Node().Stat(r.T.Context(), victimKey, michord.StatOptions{})
		r.WantKind(err, michord.ErrUnavailable)
		wantHeld(r, 3*9)
		wantGivenUp(r, s, 3*8)
	})
}

func TestForgetDamagedLeavesASoundRingAlone(t *testing.T) {
	simtest.Run(t, 1, sim.Options{}, func(r simtest.Ring) {
		n := r.Any().Node()
		if result, err := n.Forget(r.Soon(), nil, michord.ForgetOptions{Damaged: true}); err != nil || len(result.Losses) > 0 {
			r.T.Errorf("%+v, %v", result, err)
		}
		_, err := n.Forget(r.Soon(), []string{"n0"}, michord.ForgetOptions{Damaged: true})
		r.WantKind(err, michord.ErrInvalid)
	})
}
