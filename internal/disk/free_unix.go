//go:build linux || darwin || freebsd

package disk

import "golang.org/x/sys/unix"

// fileSystem returns the free and the total bytes of dir's file system.
func fileSystem(dir string) (free, total int64, err error) {
	var fs unix.Statfs_t
	if err := unix.Statfs(dir, &fs); err != nil {
		return 0, 0, err
	}
	free, total = bytesOf(&fs)
	return free, total, nil
}

func bytesOf(fs *unix.Statfs_t) (free, total int64) {
	return int64(fs.Bavail) * blockSize(fs), int64(fs.Blocks) * blockSize(fs)
}
