package wire

import (
	"context"
	"sync/atomic"
)

// CallCounts counts what one operation asks of the network.
type CallCounts struct {
	// Calls counts the calls and transfers to other nodes, and Handshakes those of
	// them that had to wait for a link.
	Calls, Handshakes atomic.Int64
}

type tallyKey struct{}

// WithCallCounts returns a context whose calls are counted in t.
func WithCallCounts(ctx context.Context, t *CallCounts) context.Context {
	return context.WithValue(ctx, tallyKey{}, t)
}

func tally(ctx context.Context, linked bool) {
	if t, counting := ctx.Value(tallyKey{}).(*CallCounts); counting {
		if t.Calls.Add(1); !linked {
			t.Handshakes.Add(1)
		}
	}
}
