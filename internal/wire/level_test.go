package wire_test

import (
	"errors"
	"testing"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/wire"
)

// startOld starts a node that speaks only level 1.
func (w *world) startOld(host int, name string, extra ...func(*wire.Endpoint)) *node {
	transport := w.transport(host, name)
	if w.memory != nil {
		w.memory.SetLevel(host, 1)
	} else {
		wire.TLSOf(transport).NextProtos = []string{"michord/1"}
	}
	return startNode(w.t, name, w.addr(host), transport, extra...)
}

func wantLevel(t *testing.T, at, of *node, want int) {
	t.Helper()
	if level, linked := at.PeerLevel(of.Self()); level != want || linked != (want > 0) {
		t.Fatalf("got level %d (linked: %v), want %d", level, linked, want)
	}
}

func TestHandshakeShowsTheLevel(t *testing.T) {
	onBoth(t, func(t *testing.T, w *world) {
		a, b := w.pair()
		dials, dialled := w.startOld(3, "dials"), w.startOld(4, "dialled")
		wantLevel(t, a, b, 0)
		check(t, a.echo(t.Context(), b.peer, ""))
		check(t, a.echo(t.Context(), dialled.peer, ""))
		check(t, dials.echo(t.Context(), a.peer, ""))
		wantLevel(t, a, a, wire.TopLevel)
		wantLevel(t, a, b, wire.TopLevel)
		wantLevel(t, b, a, wire.TopLevel)
		wantLevel(t, a, dials, 1)
		wantLevel(t, a, dialled, 1)
	})
}

func TestLowerLevelIsShutOut(t *testing.T) {
	onBoth(t, func(t *testing.T, w *world) {
		const why = "upgrade this node"
		a, b := w.pair()
		old, unlinked := w.startOld(3, "old"), w.startOld(4, "unlinked")
		check(t, old.echo(t.Context(), a.peer, ""))
		a.RequireLevel(2, why)

		_, anyRing := whoCall.Do(t.Context(), old.Endpoint, a.peer, none{})
		for _, err := range []error{anyRing, old.echo(t.Context(), a.peer, ""), old.echoBlocks(t.Context(), a.peer, 1, 1)} {
			if !errors.Is(err, michord.ErrUnauthorized) || err.Error() != why {
				t.Errorf("got %v, want an ErrUnauthorized that says %q", err, why)
			}
		}
		countNotice.Send(old.Endpoint, a.peer, 1)
		for _, to := range []*node{old, unlinked} {
			countNotice.Send(a.Endpoint, to.peer, 1)
			wantUnsent(t, a.echo(t.Context(), to.peer, ""), "requires level 2")
			wantUnsent(t, a.echoBlocks(t.Context(), to.peer, 1, 1), "requires level 2")
		}
		if waitForDelivery(); len(a.counted)+len(old.counted)+len(unlinked.counted) != 0 || a.ran.Load() != 1 || old.ran.Load() != 0 {
			t.Error("a message passed between the levels")
		}
		check(t, a.echo(t.Context(), b.peer, ""))
		check(t, b.echoBlocks(t.Context(), a.peer, 1, 1))
	})
}

func TestUpgradedPeerIsReachedAgain(t *testing.T) {
	onBoth(t, func(t *testing.T, w *world) {
		a, old := w.start(1, "a"), w.startOld(2, "b")
		check(t, a.echo(t.Context(), old.peer, ""))
		a.RequireLevel(2, "upgrade")
		waitForDelivery()
		w.kill(2)
		if w.memory != nil {
			w.memory.SetLevel(2, wire.TopLevel)
		}
		b := w.start(2, "b")
		within(t, 10*time.Second, func() {
			for a.echo(t.Context(), b.peer, "") != nil {
				time.Sleep(time.Second)
			}
		})
		wantLevel(t, a, b, 2)
	})
}
