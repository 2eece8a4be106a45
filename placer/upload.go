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

func (u *publication) findCandidates(ctx context.Context) error {
	candidates, err := u.ranked(ctx, u.need)
	u.spares = u.pickerFor(u.need, candidates)
	return err
}

// sent notes a node that was sent the whole body, unless err shows that it has no copy.
func (u *publication) sent(c choice, err error) {
	if !errors.Is(err, wire.ErrUnsent) && !errors.Is(err, michord.ErrNoRoom) && !errors.Is(err, michord.ErrTooLarge) {
		u.sentTo = append(u.sentTo, c)
	}
}

func (u *publication) storeSmall(ctx context.Context, data []byte) error {
	if err := u.findCandidates(ctx); err != nil {
		return err
	}
	var mu sync.Mutex
	kept, why := enlist(ctx, u.Placer, u.spares, u.need.copies, func(ctx context.Context, c choice) (struct{}, error) {
		u.recent.add(c.Node, u.header.Size)
		err := u.cfg.Objects.PutSmall(ctx, c.Node.Peer, u.header, u.need.ttl, data)
		if err == nil {
			u.fresh.add(c)
		}
		mu.Lock()
		defer mu.Unlock()
		u.sent(c, err)
		return struct{}{}, err
	}, func(struct{}) {})
	for _, r := range kept {
		r.release()
		u.holders = append(u.holders, r.choice)
	}
	return why.verdict(len(kept), u.need.copies)
}

// storeLarge streams a body to all its holders at once, in constant memory.
func (u *publication) storeLarge(ctx context.Context, head []byte, body io.Reader) error {
	if err := u.findCandidates(ctx); err != nil {
		return err
	}
	uploads, why := enlist(ctx, u.Placer, u.spares, u.need.copies, func(ctx context.Context, c choice) (*objects.Upload, error) {
		u.recent.add(c.Node, u.need.size)
		return u.cfg.Objects.Upload(ctx, c.Node.Peer, u.header.ID, u.need.size, u.need.ttl)
	}, (*objects.Upload).Close)
	defer func() {
		for _, r := range uploads {
			r.result.Close()
			r.release()
		}
	}()
	if err := why.verdict(len(uploads), u.need.copies); err != nil {
		return err
	}
	if err := u.pump(ctx, io.MultiReader(bytes.NewReader(head), body), uploads); err != nil {
		return err
	}

	u.stamp(ctx)
	for i, err := range tasks.Map(uploads, len(uploads), func(r *recruit[*objects.Upload]) error {
		if r.err != nil {
			return r.err
		}
		err := r.result.Finish(u.header)
		if err == nil {
			u.fresh.add(r.choice)
		}
		return err
	}) {
		if uploads[i].err == nil {
			u.sent(uploads[i].choice, err)
		}
		if err == nil {
			u.holders = append(u.holders, uploads[i].choice)
		} else {
			why.add(uploads[i].Node.Name, err)
		}
	}
	if len(u.holders) == 0 {
		return why.err()
	}
	for _, c := range u.holders {
		if m, known := u.cfg.Ring.Member(c.id()); known {
			u.recent.grow(m.Node, u.header.Size-u.need.size)
		}
	}
	u.topUp(ctx, len(uploads), &why)
	return why.verdict(len(u.holders), len(uploads))
}

// pump sends the chunks, and fills in the header. It sets the error of each
// upload that fails, and stops early if all have.
func (u *publication) pump(ctx context.Context, body io.Reader, uploads []*recruit[*objects.Upload]) error {
	var senders sync.WaitGroup
	var failed atomic.Int64
	queues := make([]chan chunk.Chunk, len(uploads))
	for i, r := range uploads {
		queues[i] = make(chan chunk.Chunk, chunksAhead)
		senders.Go(func() {
			for c := range queues[i] {
				if r.err == nil {
					if r.err = r.result.Write(c); r.err != nil {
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
			for _, r := range uploads {
				r.release()
			}
			return err
		}
		if n > 0 {
			digest.Write((*buf)[:n])
			u.header.Size += int64(n)
			chunk := chunk.New(u.header.ID, index, (*buf)[:n])
			for _, q := range queues {
				q <- chunk
			}
		}
	}
	digest.Sum(u.header.SHA256[:0])
	return givenUp(ctx)
}

// topUp replaces the holders that failed on the way, with copies from the rest.
func (u *publication) topUp(ctx context.Context, want int, why *refusals) {
	for len(u.holders) < want && ctx.Err() == nil {
		c, ok := u.spares.next(chosenNodes(u.holders))
		if !ok {
			return
		}
		order := objects.CopyRequest{Header: u.header, TTL: u.need.ttl}
		for _, h := range u.holders {
			order.Sources = append(order.Sources, objects.Source{Peer: h.Node.Peer, Name: h.Node.Name})
		}
		u.recent.add(c.Node, u.header.Size)
		err := u.cfg.Objects.Copy(ctx, c.Node.Peer, order)
		switch u.sent(c, err); {
		case err == nil:
			u.holders = append(u.holders, c)
			u.fresh.add(c)
		case errors.Is(err, objects.ErrNoSource): // there is a node for the copy, so none is lacking
			why.add(c.Node.Name, fmt.Errorf("the holders are %w: %w", wire.ErrBusy, err))
			return
		default:
			why.add(c.Node.Name, err)
		}
	}
}
