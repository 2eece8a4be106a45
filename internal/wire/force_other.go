//go:build unix && !linux

package wire

// forceBuffers does nothing where no privilege passes the kernel's limit.
func forceBuffers(int, int) {}
