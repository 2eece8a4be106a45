package main

import (
	"context"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/binary"
	"fmt"
	"io"
	"net"
	"time"

	"github.com/quic-go/quic-go"
)

const quicProtocol = "michord-peers"

// quicConfig has windows that never hold the stream back on loopback.
var quicConfig = &quic.Config{
	InitialStreamReceiveWindow:     16 << 20,
	MaxStreamReceiveWindow:         16 << 20,
	InitialConnectionReceiveWindow: 32 << 20,
	MaxConnectionReceiveWindow:     32 << 20,
}

// startBareQUIC connects to a process that sends bytes from memory. Nothing is
// hashed, stored or relayed.
func startBareQUIC(ctx context.Context, c *cluster, _ options) (source, error) {
	addr, err := c.startChild(ctx, quicSystem)
	if err != nil {
		return nil, err
	}
	conn, err := dialQUIC(ctx, c, addr)
	if err != nil {
		return nil, err
	}
	return func(ctx context.Context, length int64) (io.ReadCloser, error) {
		stream, err := conn.OpenStreamSync(ctx)
		if err != nil {
			return nil, err
		}
		context.AfterFunc(ctx, func() { stream.CancelRead(0) })
		return stream, binary.Write(stream, binary.BigEndian, length)
	}, nil
}

func dialQUIC(ctx context.Context, c *cluster, addr string) (*quic.Conn, error) {
	remote, err := net.ResolveUDPAddr("udp", addr)
	if err != nil {
		return nil, err
	}
	// DialAddr would listen on every interface.
	socket, err := net.ListenPacket("udp", anyPort)
	if err != nil {
		return nil, err
	}
	transport := &quic.Transport{Conn: socket}
	c.closers = append(c.closers, socket, transport)
	// The server is this program's own child, and sends only noise.
	return transport.Dial(ctx, remote, &tls.Config{InsecureSkipVerify: true, NextProtos: []string{quicProtocol}}, quicConfig)
}

// serveQUIC answers each stream of one connection with as many bytes as it asks for.
func serveQUIC() error {
	certificate, err := selfSigned()
	if err != nil {
		return err
	}
	listener, err := quic.ListenAddr(anyPort, &tls.Config{Certificates: []tls.Certificate{certificate}, NextProtos: []string{quicProtocol}}, quicConfig)
	if err != nil {
		return err
	}
	fmt.Printf("%s%s\n", listeningAt, listener.Addr())
	conn, err := listener.Accept(context.Background())
	if err != nil {
		return err
	}
	chunk := newDataset(1, chunkSize).value(0)
	for {
		stream, err := conn.AcceptStream(context.Background())
		if err != nil {
			return err
		}
		if err := send(stream, chunk); err != nil {
			return err
		}
	}
}

func send(stream *quic.Stream, chunk []byte) error {
	var left int64
	if err := binary.Read(stream, binary.BigEndian, &left); err != nil {
		return err
	}
	for ; left > 0; left -= int64(len(chunk)) {
		if _, err := stream.Write(chunk[:min(left, int64(len(chunk)))]); err != nil {
			return err
		}
	}
	return stream.Close()
}

func selfSigned() (tls.Certificate, error) {
	public, private, err := ed25519.GenerateKey(nil)
	if err != nil {
		return tls.Certificate{}, err
	}
	template := &x509.Certificate{NotAfter: time.Now().Add(time.Hour)}
	der, err := x509.CreateCertificate(rand.Reader, template, template, public, private)
	return tls.Certificate{Certificate: [][]byte{der}, PrivateKey: private}, err
}
