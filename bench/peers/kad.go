package main

import (
	"context"
	"fmt"
	"sync/atomic"

	dht "github.com/libp2p/go-libp2p-kad-dht"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/multiformats/go-multiaddr"
)

const (
	kadNamespace = "bench"
	// kadReaders is how many hosts the clients share. A host has only one request
	// in flight to each server, so a single one would hold Kademlia back.
	kadReaders = 16
	// kadQuorum is the least that can be asked for. By default a get waits for
	// every server's answer.
	kadQuorum = 1
)

// kad is three servers, which each keep a copy of every value in memory.
type kad struct {
	// A host keeps what it puts, so the one that writes does not read. The
	// readers are in client mode: they hold nothing, and every get asks the servers.
	writer  *dht.IpfsDHT
	readers []*dht.IpfsDHT
	calls   atomic.Uint64
}

func startKad(ctx context.Context, c *cluster) (*kad, error) {
	var servers []string
	for range members {
		addr, err := c.startChild(ctx, kadSystem, servers...)
		if err != nil {
			return nil, err
		}
		servers = append(servers, addr)
	}
	var hosts []*dht.IpfsDHT
	for range 1 + kadReaders {
		d, err := newKadHost(dht.ModeClient)
		if err != nil {
			return nil, err
		}
		hosts, c.closers = append(hosts, d), append(c.closers, d.Host(), d)
		if err := c.await(ctx, func(ctx context.Context) error { return addServers(ctx, d, servers) }); err != nil {
			return nil, err
		}
	}
	return &kad{writer: hosts[0], readers: hosts[1:]}, nil
}

// newKadHost returns a host that knows no other, and looks for none.
func newKadHost(mode dht.ModeOpt) (*dht.IpfsDHT, error) {
	h, err := newHost()
	if err != nil {
		return nil, err
	}
	d, err := dht.New(h, dht.Mode(mode), dht.ProtocolPrefix("/michord-peers"), dht.BucketSize(members),
		dht.NamespacedValidator(kadNamespace, acceptAll{}), dht.BootstrapPeers(), dht.DisableAutoRefresh())
	if err != nil {
		h.Close()
	}
	return d, err
}

// addServers puts the servers in d's routing table.
func addServers(ctx context.Context, d *dht.IpfsDHT, servers []string) error {
	for _, addr := range servers {
		server, err := peer.AddrInfoFromString(addr)
		if err != nil {
			return err
		}
		if err := d.Host().Connect(ctx, *server); err != nil {
			return err
		}
		if _, err := d.RoutingTable().TryAddPeer(server.ID, true, false); err != nil {
			return err
		}
	}
	return nil
}

// serveKad returns only if it cannot start.
func serveKad(others []string) error {
	d, err := newKadHost(dht.ModeServer)
	if err != nil {
		return err
	}
	if err := d.Host().Network().Listen(multiaddr.StringCast("/ip4/127.0.0.1/tcp/0")); err != nil {
		return err
	}
	if err := addServers(context.Background(), d, others); err != nil {
		return err
	}
	fmt.Printf("%s%s/p2p/%s\n", listeningAt, d.Host().Network().ListenAddresses()[0], d.PeerID())
	select {}
}

func kadKey(key string) string { return "/" + kadNamespace + "/" + key }

func (k *kad) put(ctx context.Context, key string, value []byte) error {
	return k.writer.PutValue(ctx, kadKey(key), value)
}

func (k *kad) get(ctx context.Context, key string) ([]byte, error) {
	return k.readers[k.calls.Add(1)%kadReaders].GetValue(ctx, kadKey(key), dht.Quorum(kadQuorum))
}

// acceptAll accepts every record, which spares Kademlia the signatures that its
// users check.
type acceptAll struct{}

func (acceptAll) Validate(string, []byte) error        { return nil }
func (acceptAll) Select(string, [][]byte) (int, error) { return 0, nil }
