//go:build unix

package wire

import (
	"crypto/ed25519"
	"net"
	"strings"
	"testing"
)

// capped is a socket on a kernel that has these limits.
type capped struct {
	*net.UDPConn
	read, write int
}

func (c capped) SetReadBuffer(n int) error  { return c.UDPConn.SetReadBuffer(min(n, c.read)) }
func (c capped) SetWriteBuffer(n int) error { return c.UDPConn.SetWriteBuffer(min(n, c.write)) }

const lowLimit = 32 << 10

func listenCapped(t *testing.T, read, write int) capped {
	t.Helper()
	udp, err := net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = udp.Close() })
	return capped{udp, read, write}
}

func unprivileged(int, int) {}

func TestSmallBuffersAreReportedWithTheSetting(t *testing.T) {
	for _, socket := range []capped{listenCapped(t, lowLimit, wantedBuffer), listenCapped(t, wantedBuffer, lowLimit)} {
		// Linux reports twice what was set.
		if size, small := smallBuffers(socket, unprivileged); !small || size < lowLimit || size > 2*lowLimit {
			t.Errorf("with limits of %d and %d: %d bytes, small: %v", socket.read, socket.write, size, small)
		}
	}
	if !strings.Contains(BufferAdvice, "rmem_max") && !strings.Contains(BufferAdvice, "maxsockbuf") {
		t.Errorf("the advice %q names no setting", BufferAdvice)
	}
}

// A privileged process passes the kernel's limit, and then needs no notice.
func TestSmallBuffersForetellsWhatQUICGets(t *testing.T) {
	t.Setenv("QUIC_GO_DISABLE_RECEIVE_BUFFER_WARNING", "true")
	socket := listenCapped(t, lowLimit, lowLimit)
	foretold, small := SmallBuffers(socket)

	transport, err := NewMember(socket, ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize)))
	if err != nil {
		t.Fatal(err)
	}
	defer transport.Close()
	if err := transport.Serve(nil); err != nil {
		t.Fatal(err)
	}
	if got, _ := smallBuffers(socket, unprivileged); got != foretold || small != (got < wantedBuffer) {
		t.Errorf("foretold %d bytes, small: %v; QUIC got %d", foretold, small, got)
	}
}
