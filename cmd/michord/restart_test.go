package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"sync/atomic"
	"syscall"
	"testing"

	"golang.org/x/sync/errgroup"

	"github.com/michord/michord"
	"github.com/michord/michord/client"
	"github.com/michord/michord/internal/sim/noise"
)

func TestARollingRestartFailsNoRequest(t *testing.T) {
	count, rounds, writers := 3, 1, 6
	if large {
		count, rounds, writers = 5, 10, 48
	}
	var members []member
	var urls []string
	sh := newShell(t).with("MICHORD_SECRET=a secret of the test's ring")
	for i := range count {
		name, addr := fmt.Sprint("n", i), stableAddr(t)
		args := []string{"serve", "--data", name, "--name", name, "--listen", addr, "--http", addr}
		if i > 0 {
			args = append(args, "--join", members[0].peerAddr())
		}
		members, urls = append(members, member{sh.start(args...), name}), append(urls, addr)
	}
	for _, m := range members {
		m.client().awaitRing(count)
	}

	var requests atomic.Int64
	restarted := make(chan struct{})
	load, ctx := errgroup.WithContext(t.Context())
	for i := range writers {
		c, err := client.New(client.Config{Nodes: urls, Direct: i%2 == 0})
		if err != nil {
			t.Fatal(err)
		}
		defer c.Close()
		// A body in the pointer, one in the holders' databases, and one in files.
		size := []int{100, 20 << 10, 200 << 10}[i%3]
		load.Go(func() error {
			for turn := 0; ; turn++ {
				select {
				case <-restarted:
					return nil
				default:
				}
				made, err := exerciseKey(ctx, c, fmt.Sprint(i, "/", turn), size)
				if requests.Add(made); err != nil {
					return err
				}
			}
		})
	}
	underLoad := func() {
		before := requests.Load()
		sh.eventually("requests", func() bool { return ctx.Err() != nil || requests.Load() > before+100 })
	}

	for range rounds {
		for i, m := range members {
			sh.eventually(m.name+" to be safe to stop", func() bool { return statusOf(m.client().awaitRing(count), m.name).SafeToStop })
			underLoad()
			m.signal(syscall.SIGTERM).want(0)
			underLoad()
			members[i].process = m.restart()
			members[i].client()
		}
	}
	members[0].client().awaitRing(count)
	underLoad()
	close(restarted)
	if err := load.Wait(); err != nil {
		t.Error(err)
	}
	t.Logf("%d requests through %d restarts", requests.Load(), rounds*count)
}

// exerciseKey takes a key through writes, reads and a delete. It retries nothing, and its
// conditions catch a write that is applied twice.
func exerciseKey(ctx context.Context, c *client.Client, key string, size int) (requests int64, err error) {
	var last michord.Published
	var body []byte
	put := func() (err error) {
		body = noise.Bytes(size, byte(last.Generation))
		last, err = c.Put(ctx, key, bytes.NewReader(body), michord.PutOptions{Size: int64(size), IfAbsent: last.Generation == 0, IfGeneration: last.Generation})
		return err
	}
	get := func() error {
		obj, err := c.Get(ctx, key, michord.GetOptions{})
		if err != nil {
			return err
		}
		defer obj.Body.Close()
		got, err := io.ReadAll(obj.Body)
		if err == nil && !bytes.Equal(got, body) {
			return errors.New("it read another version")
		}
		return err
	}
	list := func() error {
		page, err := c.List(ctx, michord.ListOptions{Prefix: key})
		if err == nil && len(page.Objects) != 1 {
			return fmt.Errorf("it is listed %d times", len(page.Objects))
		}
		return err
	}
	remove := func() error { return c.Delete(ctx, key, michord.DeleteOptions{IfGeneration: last.Generation}) }
	for _, request := range []func() error{put, get, put, get, list, remove} {
		requests++
		if err := request(); err != nil {
			return requests, fmt.Errorf("request %d on %s, of %d bytes: %w", requests, key, size, err)
		}
	}
	return requests, nil
}
