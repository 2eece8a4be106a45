package disk

import (
	"errors"
	"os"
	"path/filepath"

	"golang.org/x/sys/windows"
)

// lockDir keeps other processes out of dir until the result is closed, by a file that
// cannot be shared and that ends with its handle.
func lockDir(dir string) (*os.File, error) {
	path := filepath.Join(dir, "michord.lock")
	name, err := windows.UTF16PtrFromString(path)
	if err != nil {
		return nil, err
	}
	handle, err := windows.CreateFile(name, windows.GENERIC_WRITE, 0, nil, windows.OPEN_ALWAYS, windows.FILE_FLAG_DELETE_ON_CLOSE, 0)
	if errors.Is(err, windows.ERROR_SHARING_VIOLATION) {
		return nil, errInUse
	}
	if err != nil {
		return nil, &os.PathError{Op: "lock", Path: path, Err: err}
	}
	return os.NewFile(uintptr(handle), path), nil
}

// unlockFile has nothing to do, since closing a file releases its locks.
func unlockFile(*os.File) {}

// mapFile maps nothing, since Windows does not let a mapped file be cut. Pages are read instead.
func mapFile(*os.File, int64) []byte { return nil }

func unmapFile([]byte) {}

func prefetch([]byte) {}
