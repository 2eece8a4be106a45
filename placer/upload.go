package placer

import (
	"bytes"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"sync"
	"sync/atomic"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/formats/chunk"
	"github.com/michord/michord/internal/tasks"
	"github.com/michord/michord/internal/wire"
	"github.com/michord/michord/objects"
)

// chunksAhead is how far the fastest holder may be ahead of the slowest.
const chunksAhead = 16

func (op *putOp) findCandidates(ctx context.Context) error {
	candidates, err := op.selector.candidates(ctx, op.placement)
	op.picker = op.selector.pickerFor(op.placement, candidates)
	return err
}

// noteSent records a node that was sent the whole body, unless err shows that it has no copy.
func (op *putOp) noteSent(c pick, err error) {
	if !errors.Is(err, wire.ErrUnsent) && !errors.Is(err, michord.ErrNoRoom) && !errors.Is(err, michord.ErrTooLarge) {
		op.sentTo = append(op.sentTo, c)
	}
}

// storeSmall sends a body of at most one chunk to its holders, in one call each.
func (op *putOp) storeSmall(ctx context.Context, data []byte) error {
	if err := op.findCandidates(ctx); err != nil {
		return err
	}
	var mu sync.Mutex
	kept, why := askHolders(ctx, op.writer, op.picker, op.placement.copies, func(ctx context.Context, c pick) (struct{}, error) {
		op.selector.recent.add(c.Node, op.header.Size)
		err := op.objects.PutSmall(ctx, c.Node.Peer, op.header, op.placement.ttl, data)
		if err == nil {
			op.refresher.add(c)
		}
		mu.Lock()
		defer mu.Unlock()
		op.noteSent(c, err)
		return struct{}{}, err
	}, func(struct{}) {})
	for _, a := range kept {
		a.cancel()
		op.holders = append(op.holders, a.pick)
	}
	return why.check(len(kept), op.placement.copies)
}

// storeLarge streams a body to all its holders at once, in constant memory.
func (op *putOp) storeLarge(ctx context.Context, head []byte, body io.Reader) error {
	if err := op.findCandidates(ctx); err != nil {
		return err
	}
	uploads, why := askHolders(ctx, op.writer, op.picker, op.placement.copies, func(ctx context.Context, c pick) (*objects.Upload, error) {
		op.selector.recent.add(c.Node, op.placement.size)
		return op.objects.Upload(ctx, c.Node.Peer, op.header.ID, op.placement.size, op.placement.ttl)
	}, (*objects.Upload).Close)
	defer func() {
		for _, a := range uploads {
			a.result.Close()
			a.cancel()
		}
	}()
	if err := why.check(len(uploads), op.placement.copies); err != nil {
		return err
	}
	if err := op.sendChunks(ctx, io.MultiReader(bytes.NewReader(head), body), uploads); err != nil {
		return err
	}

	op.stamp(ctx) // only now, since the upload may have taken any length of time
	errs := tasks.Map(uploads, len(uploads), func(a *attempt[*objects.Upload]) error {
		if a.err != nil {
			return a.err
		}
		err := a.result.Finish(op.header)
		if err == nil {
			op.refresher.add(a.pick)
		}
		return err
	})
	for i, err := range errs {
		if uploads[i].err == nil {
			op.noteSent(uploads[i].pick, err)
		}
		if err == nil {
			op.holders = append(op.holders, uploads[i].pick)
		} else {
			why.add(uploads[i].Node.Name, err)
		}
	}
	if len(op.holders) == 0 {
		return why.err()
	}
	for _, c := range op.holders {
		if m, known := op.ring.Member(c.id()); known {
			op.selector.recent.grow(m.Node, op.header.Size-op.placement.size)
		}
	}
	op.replaceFailed(ctx, len(uploads), &why)
	return why.check(len(op.holders), len(uploads))
}

// sendChunks sends the body to every upload, and sets the header's size and hash. It sets the
// error of each upload that fails, and stops early if all have.
func (op *putOp) sendChunks(ctx context.Context, body io.Reader, uploads []*attempt[*objects.Upload]) error {
	var senders sync.WaitGroup
	var failed atomic.Int64
	queues := make([]chan chunk.Chunk, len(uploads))
	for i, a := range uploads {
		queues[i] = make(chan chunk.Chunk, chunksAhead)
		senders.Go(func() {
			for c := range queues[i] {
				if a.err == nil {
					if a.err = a.result.Write(c); a.err != nil {
						failed.Add(1)
					}
				}
			}
		})
	}
	defer senders.Wait()
	defer func() {
		for _, q := range queues {
			close(q)
		}
	}()

	// A buffer is free again once every queue has moved past it.
	buffers := make([][]byte, chunksAhead+2)
	digest := sha256.New()
	for index, ended := int64(0), false; !ended && ctx.Err() == nil && failed.Load() < int64(len(uploads)); index++ {
		buf := &buffers[index%int64(len(buffers))]
		if *buf == nil {
			*buf = chunk.NewBuffer()
		}
		var n int
		var err error
		if n, ended, err = fill(body, *buf); err != nil {
			for _, a := range uploads {
				a.cancel()
			}
			return err
		}
		if n > 0 {
			digest.Write((*buf)[:n])
			op.header.Size += int64(n)
			c := chunk.New(op.header.ID, index, (*buf)[:n])
			for _, q := range queues {
				q <- c
			}
		}
	}
	digest.Sum(op.header.SHA256[:0])
	return cancelled(ctx)
}

// replaceFailed has further nodes copy the body from the holders, until there are want of them
// or no candidate is left.
func (op *putOp) replaceFailed(ctx context.Context, want int, why *refusals) {
	for len(op.holders) < want && ctx.Err() == nil {
		c, ok := op.picker.next(pickedNodes(op.holders))
		if !ok {
			return
		}
		request := objects.CopyRequest{Header: op.header, TTL: op.placement.ttl}
		for _, h := range op.holders {
			request.Sources = append(request.Sources, objects.Source{Peer: h.Node.Peer, Name: h.Node.Name})
		}
		op.selector.recent.add(c.Node, op.header.Size)
		err := op.objects.Copy(ctx, c.Node.Peer, request)
		op.noteSent(c, err)
		switch {
		case err == nil:
			op.holders = append(op.holders, c)
			op.refresher.add(c)
		case errors.Is(err, objects.ErrNoSource): // the ring has a node for the copy, so the put must not go without it
			why.add(c.Node.Name, fmt.Errorf("the holders are %w: %w", wire.ErrBusy, err))
			return
		default:
			why.add(c.Node.Name, err)
		}
	}
}
