package topology

import (
	"bytes"
	"context"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"io"
	"net"
	"os"
	"testing"
	"time"

	"github.com/quic-go/quic-go"
	"golang.org/x/sync/errgroup"

	"github.com/michord/michord"
)

// waitTimeout only keeps a broken test from hanging.
const waitTimeout = 30 * time.Second

func listen(t *testing.T, n *Network, i int) net.PacketConn {
	t.Helper()
	c, err := n.Listen(i)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { c.Close() })
	if err := c.SetDeadline(time.Now().Add(waitTimeout)); err != nil {
		t.Fatal(err)
	}
	return c
}

func send(t *testing.T, from, to net.PacketConn, text string) {
	t.Helper()
	if n, err := from.WriteTo([]byte(text), to.LocalAddr()); err != nil || n != len(text) {
		t.Fatalf("wrote %d bytes of %q: %v", n, text, err)
	}
}

func expect(t *testing.T, from, to net.PacketConn, text string) {
	t.Helper()
	buffer := make([]byte, 100)
	n, addr, err := to.ReadFrom(buffer)
	if err != nil || string(buffer[:n]) != text || addr.String() != from.LocalAddr().String() {
		t.Fatalf("read %q from %v: %v; want %q from %v", buffer[:n], addr, err, text, from.LocalAddr())
	}
}

func TestEachDirectionHasItsOwnDelay(t *testing.T) {
	network := NewNetwork(mustRead(t, "from,to,rtt_ms\na,b,40\nb,a,3600000\n"))
	a, alsoA, b := listen(t, network, 0), listen(t, network, 0), listen(t, network, 1)

	start := time.Now()
	send(t, b, a, "slow")
	send(t, a, b, "quick")
	expect(t, a, b, "quick")
	if took := time.Since(start); took < 20*time.Millisecond {
		t.Errorf("a packet took %v, which is less than half of the RTT", took)
	}
	send(t, alsoA, a, "local")
	expect(t, alsoA, a, "local")
	if err := b.Close(); err != nil {
		t.Fatal(err)
	}
	expect(t, b, a, "slow")
}

func TestSocketFaults(t *testing.T) {
	network := NewNetwork(World(2, 1))
	for _, i := range []int{-1, 2} {
		if _, err := network.Listen(i); !errors.Is(err, michord.ErrInvalid) {
			t.Errorf("Listen(%d) gave %v", i, err)
		}
	}
	a, b := listen(t, network, 0), listen(t, network, 1)
	if _, err := a.WriteTo(make([]byte, maxDatagramBytes+1), b.LocalAddr()); err == nil {
		t.Error("an oversized packet was taken")
	}
	// checkWrite sends nothing, whatever it decides.
	if _, err := a.(*conn).checkWrite(nil, &net.UDPAddr{IP: net.IPv4(192, 0, 2, 1), Port: 9}); err == nil {
		t.Error("an address off loopback was taken")
	}

	checkBothFail := func(want error) {
		t.Helper()
		_, writeErr := a.WriteTo([]byte("x"), b.LocalAddr())
		if _, _, readErr := a.ReadFrom(make([]byte, 1)); !errors.Is(readErr, want) || !errors.Is(writeErr, want) {
			t.Errorf("reading gave %v and writing %v, want %v", readErr, writeErr, want)
		}
	}
	send(t, a, b, "in time")
	if err := a.SetDeadline(time.Now()); err != nil {
		t.Fatal(err)
	}
	checkBothFail(os.ErrDeadlineExceeded)
	expect(t, a, b, "in time")

	if err := a.SetWriteDeadline(time.Time{}); err != nil {
		t.Fatal(err)
	}
	send(t, a, b, "again")
	expect(t, a, b, "again")

	if first, second := a.Close(), a.Close(); first != nil || !errors.Is(second, net.ErrClosed) {
		t.Errorf("closing twice gave %v and %v", first, second)
	}
	checkBothFail(net.ErrClosed)
}

func selfSigned(t *testing.T) *tls.Config {
	t.Helper()
	public, private, err := ed25519.GenerateKey(rand.Reader)
	if err != nil {
		t.Fatal(err)
	}
	template := &x509.Certificate{DNSNames: []string{"node"}, NotAfter: time.Now().Add(time.Hour)}
	der, err := x509.CreateCertificate(rand.Reader, template, template, public, private)
	if err != nil {
		t.Fatal(err)
	}
	leaf, err := x509.ParseCertificate(der)
	if err != nil {
		t.Fatal(err)
	}
	roots := x509.NewCertPool()
	roots.AddCert(leaf)
	return &tls.Config{
		Certificates: []tls.Certificate{{Certificate: [][]byte{der}, PrivateKey: private}},
		RootCAs:      roots, ServerName: "node", NextProtos: []string{"test"},
	}
}

func TestQUICFeelsTheDistance(t *testing.T) {
	network, config := NewNetwork(mustRead(t, "a,b,20\n")), selfSigned(t)
	client, server := &quic.Transport{Conn: listen(t, network, 0)}, &quic.Transport{Conn: listen(t, network, 1)}
	defer client.Close()
	defer server.Close()
	if _, ok := client.Conn.(quic.OOBCapablePacketConn); ok {
		t.Fatal("quic-go would write past the delay")
	}
	listener, err := server.Listen(config, nil)
	if err != nil {
		t.Fatal(err)
	}
	ctx, cancel := context.WithTimeout(t.Context(), waitTimeout)
	defer cancel()
	out, err := client.Dial(ctx, server.Conn.LocalAddr(), config, nil)
	if err != nil {
		t.Fatal(err)
	}
	in, err := listener.Accept(ctx)
	if err != nil {
		t.Fatal(err)
	}

	body := bytes.Repeat([]byte("0123456789"), 30_000)
	var writer errgroup.Group
	writer.Go(func() error {
		stream, err := out.OpenUniStream()
		if err != nil {
			return err
		}
		_, err = stream.Write(body)
		return errors.Join(err, stream.Close())
	})
	stream, err := in.AcceptUniStream(ctx)
	if err != nil {
		t.Fatal(err)
	}
	got, err := io.ReadAll(stream)
	if err = errors.Join(err, writer.Wait()); err != nil || !bytes.Equal(got, body) {
		t.Errorf("%d of %d bytes arrived: %v", len(got), len(body), err)
	}
	if rtt := out.ConnectionStats().MinRTT; rtt < 20*time.Millisecond {
		t.Errorf("QUIC measured an RTT of %v", rtt)
	}
}
