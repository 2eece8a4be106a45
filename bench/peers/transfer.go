package main

import (
	"context"
	"fmt"
	"io"
	"time"
)

const (
	// warmupShare is the part of the body that is fetched first, to open the
	// connection and its windows.
	warmupShare = 16
	chunkSize   = 256 << 10
	// slowestRate, in bytes a second, bounds the wait for a transfer.
	slowestRate = 1 << 20
)

// source opens the first length bytes of a large body.
type source func(ctx context.Context, length int64) (io.ReadCloser, error)

// transfer is the job of reading a large body once.
type transfer struct {
	from source
	size int64
}

func (t transfer) warmUp(ctx context.Context) error {
	return t.fetch(ctx, max(t.size/warmupShare, 1))
}

func (t transfer) perform(ctx context.Context) (sample, error) {
	began := time.Now()
	err := t.fetch(ctx, t.size)
	megabytes := float64(t.size) / 1e6
	return sample{value: megabytes / time.Since(began).Seconds(), work: megabytes}, err
}

func (t transfer) fetch(ctx context.Context, length int64) error {
	ctx, cancel := context.WithTimeout(ctx, requestTimeout+time.Duration(length/slowestRate)*time.Second)
	defer cancel()
	body, err := t.from(ctx, length)
	if err != nil {
		return err
	}
	defer body.Close()
	// The wrapper hides Discard's ReadFrom, whose buffer is small.
	n, err := io.CopyBuffer(struct{ io.Writer }{io.Discard}, body, make([]byte, chunkSize))
	if err == nil && n != length {
		return fmt.Errorf("%w: %d bytes came, of %d", errWrongAnswer, n, length)
	}
	return err
}
