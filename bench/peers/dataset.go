package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/michord/michord/internal/tasks"
)

// store is a system's own client. Each one spreads its requests over the members.
type store interface {
	put(ctx context.Context, key string, value []byte) error
	get(ctx context.Context, key string) ([]byte, error)
}

// errWrongAnswer marks an incorrect answer. Unlike a failed request, a single one ends the
// run.
var errWrongAnswer = errors.New("a wrong answer")

const (
	fillTries = 3
	fillPause = 500 * time.Millisecond
)

// dataset is the keys and values that every system gets. The values are overlapping slices of
// one random buffer, so they cost nothing to make and do not compress.
type dataset struct {
	keys   []string
	size   int
	random []byte
}

func newDataset(keys, size int) dataset {
	d := dataset{keys: make([]string, keys), size: size, random: make([]byte, keys+size)}
	for i := range d.keys {
		d.keys[i] = fmt.Sprintf("key-%09d", i)
	}
	_, _ = newRandomStream().Read(d.random) // it never fails
	return d
}

// newRandomStream returns the same endless bytes every time.
func newRandomStream() *rand.ChaCha8 { return rand.NewChaCha8([32]byte{}) }

func (d dataset) value(i int) []byte { return d.random[i : i+d.size] }

// fill gives each key its own value.
func (d dataset) fill(ctx context.Context, s store, clients int) error {
	group, filling := errgroup.WithContext(ctx)
	group.SetLimit(clients)
	for i := 0; i < len(d.keys) && filling.Err() == nil; i++ {
		group.Go(func() error {
			ctx, cancel := context.WithTimeout(filling, requestTimeout)
			defer cancel()
			for try := 1; ; try++ {
				err := s.put(ctx, d.keys[i], d.value(i))
				if err == nil {
					return nil
				}
				if try == fillTries || errors.Is(err, errWrongAnswer) || !tasks.Sleep(ctx, fillPause) {
					return fmt.Errorf("cannot store %s: %w", d.keys[i], err)
				}
			}
		})
	}
	return errors.Join(group.Wait(), ctx.Err())
}

// read gets a random key, which must have the value that fill gave it.
func (d dataset) read(s store) request {
	return func(ctx context.Context, random *rand.Rand) error {
		i := random.IntN(len(d.keys))
		value, err := s.get(ctx, d.keys[i])
		if err == nil && !bytes.Equal(value, d.value(i)) {
			return fmt.Errorf("%w: the %d bytes of %s are not those that were put", errWrongAnswer, len(value), d.keys[i])
		}
		return err
	}
}

// overwrite puts a random value under a random key.
func (d dataset) overwrite(s store) request {
	return func(ctx context.Context, random *rand.Rand) error {
		return s.put(ctx, d.keys[random.IntN(len(d.keys))], d.value(random.IntN(len(d.keys))))
	}
}
