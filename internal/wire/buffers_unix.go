//go:build unix

package wire

import (
	"errors"
	"net"
	"runtime"
	"syscall"
)

// wantedBuffer is the size that quic-go asks for, for each of a socket's two buffers.
const wantedBuffer = 7 << 20

// BufferAdvice is the command that raises the kernel's limit on the size of socket buffers.
var BufferAdvice = func() string {
	if runtime.GOOS == "linux" {
		return "sysctl -w net.core.rmem_max=7500000 net.core.wmem_max=7500000"
	}
	return "sysctl -w kern.ipc.maxsockbuf=8441037"
}()

type bufferedSocket interface {
	syscall.Conn
	SetReadBuffer(bytes int) error
	SetWriteBuffer(bytes int) error
}

// SmallBuffers enlarges a socket's buffers as quic-go will. It returns the size of the smaller of
// the two, and whether the kernel keeps that below what QUIC wants.
func SmallBuffers(socket net.PacketConn) (size int, small bool) {
	return smallBuffers(socket, forceBuffers)
}

// smallBuffers is SmallBuffers, with the privileged way to enlarge the buffers as a parameter
// for tests.
func smallBuffers(socket net.PacketConn, force func(fd, bytes int)) (size int, small bool) {
	udp, ok := socket.(bufferedSocket)
	if !ok {
		return 0, false
	}
	raw, err := udp.SyscallConn()
	if err != nil {
		return 0, false
	}
	// Try ever stronger ways to enlarge the buffers. Their size then shows whether one worked.
	for _, enlarge := range []func(fd int){
		func(int) {},
		func(int) { _, _ = udp.SetReadBuffer(wantedBuffer), udp.SetWriteBuffer(wantedBuffer) },
		func(fd int) { force(fd, wantedBuffer) },
	} {
		closed := raw.Control(func(fd uintptr) {
			enlarge(int(fd))
			size, err = smallerBuffer(int(fd))
		})
		if closed != nil || err != nil || size >= wantedBuffer {
			return size, false
		}
	}
	return size, true
}

func smallerBuffer(fd int) (int, error) {
	in, inErr := syscall.GetsockoptInt(fd, syscall.SOL_SOCKET, syscall.SO_RCVBUF)
	out, outErr := syscall.GetsockoptInt(fd, syscall.SOL_SOCKET, syscall.SO_SNDBUF)
	return min(in, out), errors.Join(inErr, outErr)
}
