package wire_test

import (
	"errors"
	"strings"
	"testing"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/wire"
)

func TestOtherRingIsRefused(t *testing.T) {
	onBoth(t, func(t *testing.T, w *world) {
		a, b := w.pair()
		for _, ring := range []wire.RingID{{2}, {}} {
			a.SetRing(ring)
			for _, err := range []error{a.echo(t.Context(), b.peer, ""), a.echoBlocks(t.Context(), b.peer, 1, 1)} {
				if wantUnsent(t, err, "another ring"); !errors.Is(err, wire.ErrOtherRing) {
					t.Errorf("%v is not ErrOtherRing", err)
				}
			}
			countNotice.Send(a.Endpoint, b.peer, 1)
			_, err := whoCall.Do(t.Context(), a.Endpoint, b.peer, none{}) // open to any ring
			check(t, err)
		}
		wantUnsent(t, b.echo(t.Context(), a.peer, ""), "has not joined")
		if a.ran.Load() != 0 || b.ran.Load() != 0 || len(b.counted) != 0 {
			t.Error("a handler ran for another ring")
		}
	})
}

func (w *world) withSecret(host int, name, secret string) wire.Transport {
	transport, err := wire.NewQUIC(w.packets.listen(host), secret, keyOf(name))
	check(w.t, err)
	return transport
}

func TestWrongSecretIsRefused(t *testing.T) {
	overQUIC(t, func(t *testing.T, w *world) {
		member := w.start(1, "member")
		other := startNode(t, "other", w.addr(2), w.withSecret(2, "other", "another secret"))
		for _, err := range []error{member.echo(t.Context(), other.peer, ""), other.echo(t.Context(), member.peer, "")} {
			if wantUnsent(t, err, "different ring secret"); !errors.Is(err, michord.ErrUnauthorized) {
				t.Errorf("%v is not ErrUnauthorized", err)
			}
		}
		same := startNode(t, "same", w.addr(3), w.withSecret(3, "same", wire.Secret))
		check(t, same.echo(t.Context(), member.peer, ""))
	})
}

// The side that dials checks first, so only one that does not shows that the
// other side checks too.
func TestListenerChecksTheSecretItself(t *testing.T) {
	overQUIC(t, func(t *testing.T, w *world) {
		member := w.start(1, "member")
		transport := w.withSecret(2, "other", "another secret")
		wire.TLSOf(transport).VerifyConnection = nil
		other := startNode(t, "other", w.addr(2), transport)
		if err := other.echo(t.Context(), member.peer, ""); err == nil {
			t.Error("a call without the secret was answered")
		}
		wantUnsent(t, member.echo(t.Context(), other.peer, ""), "different ring secret")
		if waitForDelivery(); member.ran.Load() != 0 || member.Links() != 0 {
			t.Errorf("the member ran %d calls and has %d links", member.ran.Load(), member.Links())
		}
	})
}

func TestOtherVersionIsNamed(t *testing.T) {
	overQUIC(t, func(t *testing.T, w *world) {
		transport := w.transport(2, "b")
		wire.TLSOf(transport).NextProtos = []string{"michord/99"}
		a, b := w.start(1, "a"), startNode(t, "b", w.addr(2), transport)
		wantUnsent(t, a.echo(t.Context(), b.peer, ""), "does not speak "+wire.Protocol)
	})
}

func TestAnotherNodeAtTheAddressGetsNothing(t *testing.T) {
	onBoth(t, func(t *testing.T, w *world) {
		a, b := w.pair()
		gone := wire.Peer{ID: idOf("gone"), Addr: b.peer.Addr}
		countNotice.Send(a.Endpoint, gone, 1)
		wantUnsent(t, a.echo(t.Context(), gone, ""), "node "+b.Self().Short()+" answers there, not "+gone.ID.Short())
		if waitForDelivery(); b.ran.Load() != 0 || len(b.counted) != 0 {
			t.Error("the wrong node got a message")
		}
	})
}

func TestVerifyIgnoresAnExistingLink(t *testing.T) {
	onBoth(t, func(t *testing.T, w *world) {
		a, b := w.pair()
		check(t, b.echo(t.Context(), a.peer, ""))
		check(t, a.Verify(t.Context(), b.peer))
		if err := a.Verify(t.Context(), wire.Peer{ID: b.Self(), Addr: w.addr(9)}); err == nil || !strings.Contains(err.Error(), w.addr(9)) {
			t.Errorf("an address where nobody is: %v", err)
		}
	})
}
