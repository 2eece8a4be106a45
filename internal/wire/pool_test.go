package wire_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/michord/michord/internal/wire"
)

func TestSilentLinkIsClosed(t *testing.T) {
	uses := map[string]func(t *testing.T, a, b *node){
		"call": func(t *testing.T, a, b *node) { wantMayHaveRun(t, a.echo(t.Context(), b.peer, ""), "link went down") },
		"transfer": func(t *testing.T, a, b *node) {
			wantMayHaveRun(t, a.echoBlocks(t.Context(), b.peer, 1, 1), "")
		},
		"notice": func(_ *testing.T, a, b *node) {
			countNotice.Send(a.Endpoint, b.peer, 1)
			time.Sleep(6 * time.Second)
		},
	}
	for name, use := range uses {
		t.Run(name, func(t *testing.T) {
			onBoth(t, func(t *testing.T, w *world) {
				a, b := w.pair()
				check(t, a.echo(t.Context(), b.peer, ""))
				w.kill(2)
				within(t, 7*time.Second, func() { use(t, a, b) })
				if waitForDelivery(); a.Links() != 0 {
					t.Error("the link is still open")
				}
			})
		})
	}
}

func TestIdleLinkIsKeptForAWhile(t *testing.T) {
	onBoth(t, func(t *testing.T, w *world) {
		a, b := w.pair()
		check(t, a.echo(t.Context(), b.peer, ""))
		if time.Sleep(wire.IdleTimeout - time.Minute); a.Links() != 1 {
			t.Error("the link was closed early")
		}
		if time.Sleep(2 * time.Minute); a.Links()+b.Links() != 0 {
			t.Error("the link was never closed")
		}
	})
}

func TestPoolClosesLeastRecentlyUsedLinks(t *testing.T) {
	inMemory(t, func(t *testing.T, w *world) {
		a, busy := w.pair()
		result := a.wait(t.Context(), busy.peer, nil)
		var others []*node
		for i := range wire.MaxLinks + 10 {
			others = append(others, w.start(3+i, fmt.Sprint(i)))
			check(t, a.echo(t.Context(), others[i].peer, ""))
		}
		time.Sleep(3 * time.Second)
		if _, newest := a.RTT(others[len(others)-1].Self()); a.Links() != wire.MaxLinks || !newest {
			t.Errorf("%d links are left; the newest among them: %v", a.Links(), newest)
		}
		busy.release()
		check(t, <-result)
	})
}

func TestProbesLeaveFewLinksAndBreakNoCall(t *testing.T) {
	onBoth(t, func(t *testing.T, w *world) {
		a, b := w.pair()
		result := a.wait(t.Context(), b.peer, nil)
		waitForDelivery()
		for range 2 * wire.MaxLinksPerPeer {
			check(t, a.Verify(t.Context(), b.peer))
			check(t, a.echo(t.Context(), wire.Peer{Addr: b.peer.Addr}, ""))
			wantUnsent(t, a.echo(t.Context(), wire.Peer{ID: idOf("gone"), Addr: b.peer.Addr}, ""), "answers there")
			check(t, b.echo(t.Context(), a.peer, "on the link of the stale probe"))
		}
		if waitForDelivery(); max(a.Links(), b.Links()) > wire.MaxLinksPerPeer {
			t.Errorf("the nodes have %d and %d links", a.Links(), b.Links())
		}
		b.release()
		check(t, <-result)
	})
}

func TestRestartCostsOneCallHoweverManyLinks(t *testing.T) {
	onBoth(t, func(t *testing.T, w *world) {
		a, b := w.pair()
		for range wire.MaxLinksPerPeer {
			check(t, a.Verify(t.Context(), b.peer))
		}
		waitForDelivery()
		w.kill(2)
		b = w.start(2, "b")
		within(t, 10*rtt, func() {
			wantMayHaveRun(t, a.echo(t.Context(), b.peer, ""), "link went down")
			check(t, a.echo(t.Context(), b.peer, ""))
		})
		if waitForDelivery(); a.Links() != 1 {
			t.Errorf("%d links are left", a.Links())
		}
	})
}

func TestOlderLinkServesOnceItHasAnswered(t *testing.T) {
	onBoth(t, func(t *testing.T, w *world) {
		a, b := w.pair()
		check(t, b.Verify(t.Context(), a.peer))
		check(t, b.Verify(t.Context(), a.peer))
		waitForDelivery()
		a.CutCurrent(b.Self())
		waitForDelivery()
		check(t, a.echo(t.Context(), wire.Peer{ID: b.Self(), Addr: w.addr(9)}, "with no way to dial"))
	})
}

func TestLinkThatHasJustEndedIsReplaced(t *testing.T) {
	overQUIC(t, func(t *testing.T, w *world) {
		a, b := w.pair()
		check(t, a.echo(t.Context(), b.peer, ""))
		ended := a.CutCurrent(b.Self())
		waitForDelivery()
		a.AddEndedLink(ended)
		check(t, a.echo(t.Context(), b.peer, ""))
		a.AddEndedLink(ended)
		check(t, a.echoBlocks(t.Context(), b.peer, 1, 1))
	})
}

func TestPeerThatDialsInEndsOurDial(t *testing.T) {
	onBoth(t, func(t *testing.T, w *world) {
		a, b := w.pair()
		b.release()
		result := a.wait(t.Context(), wire.Peer{ID: b.Self(), Addr: w.addr(9)}, nil)
		waitForDelivery()
		check(t, b.Verify(t.Context(), a.peer))
		within(t, 5*rtt, func() { check(t, <-result) })
	})
}
