//go:build unix

package wire

import (
	"net"
	"runtime"
	"syscall"
)

// wantedBuffer is what quic-go asks for.
const wantedBuffer = 7 << 20

// BufferAdvice names the setting that lifts the kernel's limit.
var BufferAdvice = func() string {
	if runtime.GOOS == "linux" {
		return "sysctl -w net.core.rmem_max=7500000 net.core.wmem_max=7500000"
	}
	return "sysctl -w kern.ipc.maxsockbuf=8441037"
}()

// SmallBuffers reports whether the kernel keeps a socket's receive buffer below
// what QUIC wants, and its size.
func SmallBuffers(socket net.PacketConn) (size int, small bool) {
	udp, ok := socket.(*net.UDPConn)
	if !ok {
		return 0, false
	}
	_ = udp.SetReadBuffer(wantedBuffer) // the size shows whether it worked
	raw, err := udp.SyscallConn()
	if err != nil {
		return 0, false
	}
	if raw.Control(func(fd uintptr) { size, err = syscall.GetsockoptInt(int(fd), syscall.SOL_SOCKET, syscall.SO_RCVBUF) }) != nil || err != nil {
		return 0, false
	}
	return size, size < wantedBuffer
}
