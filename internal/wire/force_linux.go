package wire

import "syscall"

// forceBuffers enlarges a socket's buffers past the kernel's limit, if the process is privileged.
func forceBuffers(fd, bytes int) {
	_ = syscall.SetsockoptInt(fd, syscall.SOL_SOCKET, syscall.SO_RCVBUFFORCE, bytes)
	_ = syscall.SetsockoptInt(fd, syscall.SOL_SOCKET, syscall.SO_SNDBUFFORCE, bytes)
}
