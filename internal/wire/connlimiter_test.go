package wire_test

import (
	"fmt"
	"sync"
	"testing"
	"time"

	"github.com/michord/michord/internal/wire"
)

func TestAcceptedConnectionsAreBounded(t *testing.T) {
	overQUIC(t, func(t *testing.T, w *world) {
		const limit = 5
		transport := w.transport(1, "server")
		wire.LimitConnections(transport, limit, 2) // finished handshakes must not count
		server := startNode(t, "server", w.addr(1), transport)
		var callers []*node
		for i := range limit {
			callers = append(callers, w.start(3+i, fmt.Sprint(i)))
			check(t, callers[i].echo(t.Context(), server.peer, ""))
		}
		late := w.start(2, "late")
		within(t, 3*rtt, func() { wantUnsent(t, late.echo(t.Context(), server.peer, ""), "too many connections") })
		check(t, callers[0].Close())
		waitForDelivery()
		check(t, late.echo(t.Context(), server.peer, ""))
	})
}

func TestUnfinishedHandshakesAreBounded(t *testing.T) {
	const limit, serverHost, deafHost = 8, 1, 3
	// A caller that hears only a Retry proves its address and no more.
	dialMany := func(w *world, hearsRetry bool) (server, member *node, transport wire.Transport) {
		transport = w.transport(serverHost, "server")
		wire.LimitConnections(transport, 1000, limit)
		server, member = startNode(w.t, "server", w.addr(serverHost), transport), w.start(2, "member")
		deaf := w.start(deafHost, "deaf")
		w.packets.setFilter(func(to int, data []byte) (time.Duration, bool) {
			const retry = 0xf0 // the first bits of such a packet
			return 0, to != deafHost || hearsRetry && data[0]&retry == retry
		})
		var dials sync.WaitGroup
		w.t.Cleanup(dials.Wait)
		for range 3 * limit {
			dials.Go(func() { _ = deaf.Verify(w.t.Context(), server.peer) }) // it cannot succeed
			time.Sleep(2 * rtt)
		}
		return server, member, transport
	}

	t.Run("from an address that hears nothing", func(t *testing.T) {
		overQUIC(t, func(t *testing.T, w *world) {
			server, member, transport := dialMany(w, false)
			if got := wire.Handshakes(transport); got != limit/4 {
				t.Errorf("%d handshakes are in progress, want %d", got, limit/4)
			}
			check(t, member.echo(t.Context(), server.peer, ""))
		})
	})
	t.Run("from one that proves itself", func(t *testing.T) {
		overQUIC(t, func(t *testing.T, w *world) {
			server, member, transport := dialMany(w, true)
			if got := wire.Handshakes(transport); got != limit {
				t.Errorf("%d handshakes are in progress, want %d", got, limit)
			}
			wantUnsent(t, member.echo(t.Context(), server.peer, ""), "too many connections")
			time.Sleep(3 * wire.DialTimeout)
			check(t, member.echo(t.Context(), server.peer, ""))
		})
	})
}
