//go:build linux || darwin || freebsd

package disk

import "golang.org/x/sys/unix"

// Free is the number of bytes left on the data directory's file system.
func (db *DB) Free() (int64, error) {
	var fs unix.Statfs_t
	if err := unix.Statfs(db.dir, &fs); err != nil {
		return 0, err
	}
	return int64(fs.Bavail) * int64(fs.Bsize), nil //nolint:unconvert // the types differ by system
}
