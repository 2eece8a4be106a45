package disk

import "golang.org/x/sys/windows"

// fileSystem returns the free and the total bytes of dir's file system.
func fileSystem(dir string) (free, total int64, err error) {
	name, err := windows.UTF16PtrFromString(dir)
	if err != nil {
		return 0, 0, err
	}
	var left, size uint64
	err = windows.GetDiskFreeSpaceEx(name, &left, &size, nil)
	return int64(left), int64(size), err
}
