package disk

import "golang.org/x/sys/windows"

// Free is the number of bytes left on the data directory's file system.
func (db *DB) Free() (int64, error) {
	dir, err := windows.UTF16PtrFromString(db.dir)
	if err != nil {
		return 0, err
	}
	var free uint64
	err = windows.GetDiskFreeSpaceEx(dir, &free, nil, nil)
	return int64(free), err
}
