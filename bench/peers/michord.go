package main

import (
	"bytes"
	"context"
	"crypto/rand"
	"fmt"
	"io"
	"path/filepath"
	"slices"
	"sync/atomic"

	"github.com/michord/michord"
	"github.com/michord/michord/client"
)

// ring is three daemons with their default settings.
type ring struct {
	// clients has a client for each single node. direct knows all the nodes, and sends each
	// request to its key's successor.
	clients []*client.Client
	direct  *client.Client
	// roundRobin sends requests to the nodes in turn, as etcd's client does.
	roundRobin bool
	calls      atomic.Uint64
	prefer     michord.Preference
}

func nodeName(i int) string { return fmt.Sprint("n", i+1) }

func startRing(ctx context.Context, c *cluster, opts options, prefer michord.Preference) (*ring, error) {
	r, secret := &ring{prefer: prefer, roundRobin: opts.roundRobin}, rand.Text()
	var join, urls []string
	for i := range members {
		env := []string{"MICHORD_SECRET=" + secret}
		if opts.profiles != "" {
			addrs, err := freeAddrs(1)
			if err != nil {
				return nil, err
			}
			env, c.profilers = append(env, "MICHORD_PROFILER="+addrs[0]), append(c.profilers, addrs[0])
		}
		args := []string{"serve", "--name", nodeName(i), "--data", filepath.Join(c.dir, nodeName(i)), "--listen", anyPort, "--http", anyPort}
		p, err := c.start(nodeName(i), env, opts.michord, append(args, join...)...)
		if err != nil {
			return nil, err
		}
		addr, err := c.awaitWord(ctx, p, "other nodes reach it at ")
		if err != nil {
			return nil, err
		}
		url, err := c.awaitWord(ctx, p, "and clients at ")
		if err != nil {
			return nil, err
		}
		node, err := client.New(client.Config{Nodes: []string{url}})
		if err != nil {
			return nil, err
		}
		r.clients, c.closers, join = append(r.clients, node), append(c.closers, node), []string{"--join", addr}
		urls = append(urls, url)
	}
	var err error
	if r.direct, err = client.New(client.Config{Nodes: urls, Direct: true}); err != nil {
		return nil, err
	}
	c.closers = append(c.closers, r.direct)
	return r, c.await(ctx, r.formed)
}

// formed returns nil once every arc has all three members.
func (r *ring) formed(ctx context.Context) error {
	for _, node := range r.clients {
		status, err := node.Status(ctx)
		if err != nil {
			return err
		}
		if !status.Healthy || len(status.Nodes) != members {
			return fmt.Errorf("the ring has %d nodes, and the problems %q", len(status.Nodes), status.Problems)
		}
	}
	return nil
}

func (r *ring) next() *client.Client {
	if r.roundRobin {
		return r.clients[r.calls.Add(1)%members]
	}
	return r.direct
}

func (r *ring) put(ctx context.Context, key string, value []byte) error {
	p, err := r.next().Put(ctx, key, bytes.NewReader(value), michord.PutOptions{Prefer: r.prefer, Copies: members, Size: int64(len(value))})
	if err == nil && !p.Inline && len(p.Holders) < members {
		return fmt.Errorf("%s was acknowledged with only %d copies", key, len(p.Holders))
	}
	return err
}

func (r *ring) get(ctx context.Context, key string) ([]byte, error) {
	obj, err := r.next().Get(ctx, key, michord.GetOptions{})
	if err != nil {
		return nil, err
	}
	defer obj.Body.Close()
	// Reading to the end is what makes the client check the hash.
	value := bytes.NewBuffer(make([]byte, 0, obj.Length+bytes.MinRead))
	_, err = value.ReadFrom(obj.Body)
	return value.Bytes(), err
}

// startBulkRing stores a body that only the first node may ever hold, and reads
// it through the second.
func startBulkRing(ctx context.Context, c *cluster, opts options) (source, error) {
	r, err := startRing(ctx, c, opts, michord.PreferSelf)
	if err != nil {
		return nil, err
	}
	const key = "bulk"
	p, err := r.clients[0].Put(ctx, key, io.LimitReader(newRandomStream(), opts.bulkSize),
		michord.PutOptions{Prefer: r.prefer, Where: "name=" + nodeName(0), Copies: 1, Size: opts.bulkSize})
	if err != nil {
		return nil, err
	}
	if !slices.Equal(p.Holders, []string{nodeName(0)}) {
		return nil, fmt.Errorf("%w: the body is held by %q", errWrongAnswer, p.Holders)
	}
	return func(ctx context.Context, length int64) (io.ReadCloser, error) {
		var part michord.GetOptions
		if length < opts.bulkSize {
			part.Length = length
		}
		obj, err := r.clients[1].Get(ctx, key, part)
		if err != nil {
			return nil, err
		}
		return obj.Body, nil
	}, nil
}
