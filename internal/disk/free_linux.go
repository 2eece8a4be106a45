package disk

import (
	"cmp"

	"golang.org/x/sys/unix"
)

// blockSize is the unit of fs's counts of blocks. On Linux that is Frsize, where it
// is set. Bsize is the best size for a transfer, and on virtiofs is 256 times as much.
func blockSize(fs *unix.Statfs_t) int64 {
	return int64(cmp.Or(fs.Frsize, fs.Bsize)) //nolint:unconvert // the types differ by processor
}
