//go:build unix && !linux

package wire

// forceBuffers does nothing on systems where even a privileged process is bound by the limit.
func forceBuffers(int, int) {}
