package wire_test

import (
	"context"
	"errors"
	"testing"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/wire"
)

func TestTransferCarriesBlocksBothWays(t *testing.T) {
	onBoth(t, func(t *testing.T, w *world) {
		a, b := w.pair()
		for _, to := range []wire.Peer{b.peer, a.peer} {
			check(t, a.echoBlocks(t.Context(), to, 20, 100_000))
		}
	})
}

func TestWriterLearnsWhyItsTransferFailed(t *testing.T) {
	onBoth(t, func(t *testing.T, w *world) {
		a, b := w.pair()
		for _, to := range []wire.Peer{b.peer, a.peer} {
			s, err := failTransfer.Open(t.Context(), a.Endpoint, to, michord.ErrNoRoom)
			check(t, err)
			for block := make([]byte, 64<<10); err == nil; {
				err = s.WriteBlock(block)
			}
			if _, err := s.ReadBlock(nil); !errors.Is(err, michord.ErrNoRoom) {
				t.Errorf("got %v", err)
			}
			s.Close()
		}
	})
}

func TestContextInterruptsTransfer(t *testing.T) {
	onBoth(t, func(t *testing.T, w *world) {
		a, b := w.pair()
		for _, to := range []wire.Peer{b.peer, a.peer} {
			ctx, cancel := context.WithTimeout(t.Context(), time.Second)
			s, err := waitTransfer.Open(ctx, a.Endpoint, to, none{})
			check(t, err)
			read := make(chan error)
			go func() {
				_, err := s.ReadBlock(nil)
				read <- err
			}()
			for block := make([]byte, 64<<10); err == nil; {
				err = s.WriteBlock(block)
			}
			for _, err := range []error{err, <-read} {
				if !errors.Is(err, context.DeadlineExceeded) {
					t.Errorf("got %v", err)
				}
			}
			s.Close()
			cancel()
		}
	})
}

func TestStalledTransfersHoldUpNothing(t *testing.T) {
	onBoth(t, func(t *testing.T, w *world) {
		a, b := w.pair()
		for range 4 {
			s, err := floodTransfer.Open(t.Context(), a.Endpoint, b.peer, none{})
			check(t, err)
			defer s.Close()
		}
		time.Sleep(time.Minute)
		within(t, 2*rtt, func() { check(t, a.echo(t.Context(), b.peer, "past them")) })
		check(t, a.echoBlocks(t.Context(), b.peer, 4, 10_000))
	})
}
