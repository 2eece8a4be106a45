package placer

import (
	"context"
	"io"

	"github.com/michord/michord"
	"github.com/michord/michord/pointers"
)

// speculativeRead is a body that is being opened by a cached pointer, while the current
// pointer is read. It is used only if the two agree.
type speculativeRead struct {
	cancel context.CancelFunc
	opened chan struct{}
	obj    *michord.Object
	err    error
	taken  bool
}

// startSpeculativeRead begins to open an entry's body. The caller must call abandon, which
// waits for the goroutine.
func (r *reader) startSpeculativeRead(ctx context.Context, e pointers.Entry, opts michord.GetOptions) *speculativeRead {
	s := &speculativeRead{opened: make(chan struct{})}
	ctx, s.cancel = context.WithCancel(ctx)
	go func() {
		defer close(s.opened)
		s.obj, s.err = r.open(ctx, e, opts, expectedPush{})
	}()
	return s
}

// succeeded reports whether the body is open already. It does not wait.
func (s *speculativeRead) succeeded() bool {
	select {
	case <-s.opened:
		return s.err == nil
	default:
		return false
	}
}

// take waits for the object, which is then the caller's to close.
func (s *speculativeRead) take() (*michord.Object, error) {
	<-s.opened
	if s.err == nil {
		s.taken, s.obj.Body = true, cancelOnClose{s.obj.Body, s.cancel}
	}
	return s.obj, s.err
}

// abandon stops the read, and closes the body. It does nothing after a take that succeeded.
func (s *speculativeRead) abandon() {
	if s.taken {
		return
	}
	s.cancel()
	<-s.opened
	if s.err == nil {
		_ = s.obj.Body.Close() // nothing was read from it
	}
}

// cancelOnClose is a body that ends its read's context when it is closed.
type cancelOnClose struct {
	io.ReadCloser
	cancel context.CancelFunc
}

func (b cancelOnClose) Close() error {
	defer b.cancel()
	return b.ReadCloser.Close()
}
