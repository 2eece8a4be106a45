package node_test

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/env"
	"github.com/michord/michord/internal/sim/memnet"
	"github.com/michord/michord/internal/sim/simtest"
	"github.com/michord/michord/internal/wire"
	"github.com/michord/michord/node"
)

func TestStatusNamesWhatHoldsTheLevelBack(t *testing.T) {
	dir := t.TempDir()
	synctest.Test(t, func(t *testing.T) {
		r := simtest.Ring{T: t}
		network := memnet.New(func(int, int) time.Duration { return 20 * time.Millisecond })
		nodes := make([]*node.Node, 4)
		stop := func(i int) {
			if nodes[i] != nil {
				r.Must(nodes[i].Close())
			}
		}
		defer func() {
			for i := range nodes {
				stop(i)
			}
		}()
		restart := func(i, top int) (err error) {
			stop(i)
			name := fmt.Sprint("n", i)
			cfg := node.Config{DataDir: filepath.Join(dir, name), Name: name, Advertise: memnet.Addr(i)}
			if i > 0 {
				cfg.Join = []string{memnet.Addr(0)}
			}
			network.SetLevel(i, top)
			m := env.Env{TopLevel: top, Transport: func(id wire.ID) wire.Transport { return network.Transport(i, id) }}
			nodes[i], err = node.Start(env.With(r.Soon(), m), cfg)
			return err
		}
		wantStatus := func(level int, want ...string) {
			t.Helper()
			r.Eventually(func() error {
				s, err := nodes[0].Status(t.Context())
				got := slices.DeleteFunc(s.Warnings, func(w string) bool { return !strings.Contains(w, "feature level") })
				if err != nil || s.Level != level || !slices.Equal(got, want) {
					return errors.Join(fmt.Errorf("the level is %d with the warnings %q, want %d with %q", s.Level, got, level, want), err)
				}
				return nil
			})
		}

		for i := range nodes {
			r.Must(restart(i, 1))
		}
		r.Eventually(func() error {
			if s, err := nodes[0].Status(t.Context()); err != nil || !s.Healthy || len(s.Nodes) != len(nodes) {
				return errors.Join(fmt.Errorf("the ring is not whole: %q", s.Problems), err)
			}
			return nil
		})
		r.Must(restart(0, wire.TopLevel))
		stop(3)
		wantStatus(1, "the ring is at feature level 1 of 2: upgrade n1 and n2; start the new version on, or forget, n3")
		r.Must(errors.Join(restart(1, wire.TopLevel), restart(2, wire.TopLevel)))
		wantStatus(1, "the ring is at feature level 1 of 2: start the new version on, or forget, n3")
		r.Must(restart(3, wire.TopLevel))
		wantStatus(wire.TopLevel)

		stop(3)
		if err := errors.Join(os.RemoveAll(filepath.Join(dir, "n3")), restart(3, 1)); !errors.Is(err, michord.ErrUnauthorized) {
			t.Errorf("an older joiner got %v, want a refusal", err)
		}
	})
}
