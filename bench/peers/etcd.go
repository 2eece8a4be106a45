package main

import (
	"context"
	"fmt"
	"path/filepath"
	"strings"

	clientv3 "go.etcd.io/etcd/client/v3"
	"go.uber.org/zap"
)

// etcdQuota is the largest that etcd advises. The default, 2 GiB, would end a
// long run of large puts.
const etcdQuota = 8 << 30

// etcd is three members with their default settings, which sync every commit.
// Its client takes them in turn, over one multiplexed connection to each.
type etcd struct{ client *clientv3.Client }

func startEtcd(ctx context.Context, c *cluster, opts options) (etcd, error) {
	addrs, err := freeAddrs(2 * members)
	if err != nil {
		return etcd{}, err
	}
	var names, clientURLs, peerURLs, initial []string
	for i := range members {
		names = append(names, fmt.Sprint("etcd", i+1))
		clientURLs, peerURLs = append(clientURLs, "http://"+addrs[i]), append(peerURLs, "http://"+addrs[members+i])
		initial = append(initial, names[i]+"="+peerURLs[i])
	}
	for i, name := range names {
		if _, err := c.start(name, nil, opts.etcd, "--name", name, "--data-dir", filepath.Join(c.dir, name),
			"--listen-client-urls", clientURLs[i], "--advertise-client-urls", clientURLs[i],
			"--listen-peer-urls", peerURLs[i], "--initial-advertise-peer-urls", peerURLs[i],
			"--initial-cluster", strings.Join(initial, ","), "--quota-backend-bytes", fmt.Sprint(int64(etcdQuota)),
			"--logger", "zap", "--log-level", "error"); err != nil {
			return etcd{}, err
		}
	}
	// The client comes last. If it found a member not yet serving, it would back
	// off and use only the others.
	for _, url := range clientURLs {
		if err := c.await(ctx, func(ctx context.Context) error { return probeEtcd(ctx, url) }); err != nil {
			return etcd{}, err
		}
	}
	client, err := dialEtcd(clientURLs...)
	if err != nil {
		return etcd{}, err
	}
	c.closers = append(c.closers, client)
	return etcd{client}, nil
}

func dialEtcd(urls ...string) (*clientv3.Client, error) {
	return clientv3.New(clientv3.Config{Endpoints: urls, Logger: zap.NewNop()})
}

func probeEtcd(ctx context.Context, url string) error {
	client, err := dialEtcd(url)
	if err != nil {
		return err
	}
	defer client.Close()
	_, err = client.Get(ctx, "ready")
	return err
}

func (e etcd) put(ctx context.Context, key string, value []byte) error {
	_, err := e.client.Put(ctx, key, string(value))
	return err
}

// get is linearizable, as etcd's are by default.
func (e etcd) get(ctx context.Context, key string) ([]byte, error) {
	answer, err := e.client.Get(ctx, key)
	if err != nil || len(answer.Kvs) == 0 {
		return nil, err
	}
	return answer.Kvs[0].Value, nil
}
