package speed

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http/httptrace"
	"sync/atomic"

	"github.com/michord/michord"
)

const pageKeys = 100

// A failure is counted under its michord.Kind, or else under one of these names.
const (
	failedShed    = "shed"
	failedTimeout = "timeout"
	failedWrong   = "wrong"
	failedOther   = "other"
)

// request makes one request on a random key. If it fails, kind says how.
func (k *keyset) request(ctx context.Context, op Op, random *rand.Rand) (kind string, err error) {
	ctx, cancel := context.WithTimeout(ctx, k.opts.Timeout)
	defer cancel()
	var heard responseTracker
	ctx = httptrace.WithClientTrace(ctx, heard.trace())

	i := random.IntN(k.opts.Keys)
	switch op {
	case OpPut:
		err = k.put(ctx, i, random.Uint64())
	case OpList:
		err = k.list(ctx, i)
	default:
		err = k.get(ctx, i, op == OpStale)
	}

	_, wrong := errors.AsType[wrongAnswer](err)
	_, cut := errors.AsType[bodyError](err)
	switch {
	case err == nil:
		return "", nil
	case wrong:
		return failedWrong, fmt.Errorf("%s %q: %w", op, k.name(i), err)
	case ctx.Err() != nil:
		return failedTimeout, err
	case errors.Is(err, michord.ErrUnavailable) && heard.answered.Load() && !cut:
		return failedShed, err
	}
	return cmp.Or(string(michord.KindOf(err)), failedOther), err
}

// responseTracker records whether a request got an HTTP response. Package client returns
// ErrUnavailable both for a node that shed the request, with 503 and Retry-After, and for one
// that could not be reached. This tells them apart.
type responseTracker struct{ answered atomic.Bool }

func (h *responseTracker) trace() *httptrace.ClientTrace {
	return &httptrace.ClientTrace{
		GotFirstResponseByte: func() { h.answered.Store(true) },
		// After "100 Continue", the only sign of an answer is that it was read whole.
		Got100Continue: func() { h.answered.Store(false) },
		PutIdleConn:    func(error) { h.answered.Store(true) },
	}
}

// bodyError is the failure of a get after its response had begun, which therefore was not
// shed.
type bodyError struct{ error }

func (c bodyError) Unwrap() error { return c.error }

func (k *keyset) put(ctx context.Context, i int, stamp uint64) error {
	body := io.NewSectionReader(value{i, stamp}, 0, k.opts.Size)
	p, err := k.nextClient().Put(ctx, k.name(i), body, michord.PutOptions{Prefer: k.opts.Prefer, Copies: k.opts.Copies, Size: k.opts.Size})
	if err == nil {
		k.observeGeneration(i, p.Generation)
	}
	return err
}

func (k *keyset) get(ctx context.Context, i int, stale bool) error {
	floor := michord.Generation(k.minGenerations[i].Load())
	obj, err := k.nextClient().Get(ctx, k.name(i), michord.GetOptions{Stale: stale})
	if errors.Is(err, michord.ErrNotFound) && !stale {
		return wrongAnswer("it is missing")
	}
	if err != nil {
		return err
	}
	defer obj.Body.Close()
	if !stale {
		if obj.Generation < floor {
			return wrongAnswer(fmt.Sprintf("it has generation %d, after %d was seen", obj.Generation, floor))
		}
		k.observeGeneration(i, obj.Generation)
	}
	if err := verifyValue(obj.Body, i, k.opts.Size); err != nil {
		return bodyError{err}
	}
	return nil
}

// list gets and verifies the page that starts at key i, or the last full page if that one
// would be short.
func (k *keyset) list(ctx context.Context, i int) error {
	limit := min(pageKeys, k.opts.Keys)
	i = min(i, k.opts.Keys-limit)
	opts := michord.ListOptions{Prefix: k.prefix, Limit: limit}
	if i > 0 {
		opts.After = k.name(i - 1)
	}
	page, err := k.nextClient().List(ctx, opts)
	if err != nil {
		return err
	}
	for j := range limit {
		if j >= len(page.Objects) || page.Objects[j].Key != k.name(i+j) {
			return wrongAnswer(fmt.Sprintf("the page does not have %q in its place", k.name(i+j)))
		}
	}
	return nil
}
