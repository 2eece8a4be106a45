//go:build darwin || freebsd

package disk

import "golang.org/x/sys/unix"

// blockSize is the unit of fs's counts of blocks. On macOS and FreeBSD that is Bsize,
// and the best size for a transfer is Iosize.
func blockSize(fs *unix.Statfs_t) int64 { return int64(fs.Bsize) }
