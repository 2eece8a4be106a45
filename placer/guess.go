package placer

import (
	"context"
	"io"

	"github.com/michord/michord"
	"github.com/michord/michord/pointers"
)

// guess is a body being opened by a cached pointer, while the pointer is read anew.
type guess struct {
	cancel context.CancelFunc
	opened chan struct{}
	obj    *michord.Object
	err    error
	taken  bool
}

func (p *Placer) startGuess(ctx context.Context, e pointers.Entry, opts michord.GetOptions) *guess {
	g := &guess{opened: make(chan struct{})}
	ctx, g.cancel = context.WithCancel(ctx)
	go func() {
		defer close(g.opened)
		g.obj, g.err = p.open(ctx, e, opts, promise{})
	}()
	return g
}

// succeeded does not wait.
func (g *guess) succeeded() bool {
	select {
	case <-g.opened:
		return g.err == nil
	default:
		return false
	}
}

// take waits for the object, which is then the caller's to close.
func (g *guess) take() (*michord.Object, error) {
	if <-g.opened; g.err == nil {
		g.taken, g.obj.Body = true, guessedBody{g.obj.Body, g.cancel}
	}
	return g.obj, g.err
}

// abandon does nothing after a take that succeeded.
func (g *guess) abandon() {
	if g.taken {
		return
	}
	g.cancel()
	if <-g.opened; g.err == nil {
		_ = g.obj.Body.Close() // nothing was read from it
	}
}

type guessedBody struct {
	io.ReadCloser
	cancel context.CancelFunc
}

func (b guessedBody) Close() error {
	defer b.cancel()
	return b.ReadCloser.Close()
}
