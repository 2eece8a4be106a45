package wire

import (
	"context"
	"sync/atomic"
)

// CallCounts counts the use that one operation makes of the network, for tests and benchmarks.
type CallCounts struct {
	// Calls counts the calls and transfers to other nodes. Handshakes counts those of them that
	// had to wait for a new link.
	Calls, Handshakes atomic.Int64
}

type callCountsKey struct{}

// WithCallCounts returns a context whose calls are added to counts.
func WithCallCounts(ctx context.Context, counts *CallCounts) context.Context {
	return context.WithValue(ctx, callCountsKey{}, counts)
}

func countCall(ctx context.Context, linked bool) {
	if counts, counting := ctx.Value(callCountsKey{}).(*CallCounts); counting {
		counts.Calls.Add(1)
		if !linked {
			counts.Handshakes.Add(1)
		}
	}
}
