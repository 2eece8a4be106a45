package main

import (
	"errors"

	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/sec"
	basichost "github.com/libp2p/go-libp2p/p2p/host/basic"
	"github.com/libp2p/go-libp2p/p2p/host/eventbus"
	"github.com/libp2p/go-libp2p/p2p/host/peerstore/pstoremem"
	"github.com/libp2p/go-libp2p/p2p/muxer/yamux"
	"github.com/libp2p/go-libp2p/p2p/net/swarm"
	"github.com/libp2p/go-libp2p/p2p/net/upgrader"
	p2ptls "github.com/libp2p/go-libp2p/p2p/security/tls"
	"github.com/libp2p/go-libp2p/p2p/transport/tcp"
)

// newHost returns a libp2p host with the default stack for TCP: TLS and yamux.
// It has no relay, port mapping, reachability probe or resource limit, and does
// not listen yet.
//
// libp2p.New would bring in libp2p's QUIC transports, which are tied to an
// older quic-go than the one that michord, and so this module, uses.
func newHost() (host.Host, error) {
	key, public, err := crypto.GenerateKeyPair(crypto.Ed25519, 0)
	if err != nil {
		return nil, err
	}
	id, err := peer.IDFromPublicKey(public)
	if err != nil {
		return nil, err
	}
	transport, err := newTCPTransport(key)
	if err != nil {
		return nil, err
	}
	peers, err := pstoremem.NewPeerstore()
	if err != nil {
		return nil, err
	}
	if err := errors.Join(peers.AddPrivKey(id, key), peers.AddPubKey(id, public)); err != nil {
		return nil, errors.Join(err, peers.Close())
	}
	bus := eventbus.NewBus()
	links, err := swarm.NewSwarm(id, peers, bus)
	if err != nil {
		return nil, errors.Join(err, peers.Close())
	}
	h, err := basichost.NewHost(links, &basichost.HostOpts{EventBus: bus})
	if err != nil {
		return nil, errors.Join(err, links.Close(), peers.Close())
	}
	if err := links.AddTransport(transport); err != nil {
		return nil, errors.Join(err, h.Close())
	}
	h.Start()
	return h, nil
}

func newTCPTransport(key crypto.PrivKey) (*tcp.TcpTransport, error) {
	muxers := []upgrader.StreamMuxer{{ID: yamux.ID, Muxer: yamux.DefaultTransport}}
	security, err := p2ptls.New(p2ptls.ID, key, muxers)
	if err != nil {
		return nil, err
	}
	unlimited := &network.NullResourceManager{}
	upgrade, err := upgrader.New([]sec.SecureTransport{security}, muxers, nil, unlimited, nil)
	if err != nil {
		return nil, err
	}
	return tcp.NewTCPTransport(upgrade, unlimited, nil)
}
