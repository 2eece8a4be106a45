package node_test

import (
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/sim/simtest"
	"github.com/michord/michord/internal/tasks"
)

// The copy is of a leader that was cut off, so its log has writes that were
// never committed, at indexes that have since been given to others.
func TestOldDiskWithOverruledWritesIsReplaced(t *testing.T) {
	simtest.Run(t, 3, neverRepair, func(r simtest.Ring) {
		order := r.Successors("k")
		preferred, deposed, other := order[0], order[1], order[2]
		r.Must(preferred.Stop())
		r.Put(deposed, "k", []byte("old"), michord.PutOptions{})
		time.Sleep(5 * time.Second)
		isolate(r, deposed)
		ctx := within(r, time.Second)
		for _, err := range tasks.Map(make([]int, 100), 100, func(int) error {
			_, err := deposed.Node().Put(ctx, "k", strings.NewReader("overruled"), michord.PutOptions{})
			return err
		}) {
			r.WantKind(err, michord.ErrUncertain)
		}
		r.Must(errors.Join(deposed.Crash(), deposed.Backup()))
		r.Cut(nil)
		r.Must(preferred.Start(r.Soon()))
		r.Put(other, "k", []byte("new"), michord.PutOptions{})
		r.Must(deposed.Start(r.Soon()))
		r.Settle()

		time.Sleep(3 * time.Second)
		r.Must(errors.Join(deposed.Crash(), deposed.Restore(), deposed.Start(r.Soon())))
		time.Sleep(10 * time.Second)
		// Alone, it can answer only from its own copy.
		crash(r, preferred, other)
		got, err := simtest.Read(deposed.Node().Get(r.T.Context(), "k", michord.GetOptions{Stale: true}))
		if string(got) != "new" {
			r.T.Errorf("it has %q, %v", got, err)
		}
	})
}
