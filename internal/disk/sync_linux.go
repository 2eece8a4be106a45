package disk

import (
	"errors"
	"os"
	"syscall"
)

// syncData leaves out the file's times, which would cost a commit of the file system's own.
func syncData(f *os.File) error {
	for {
		if err := syscall.Fdatasync(int(f.Fd())); !errors.Is(err, syscall.EINTR) {
			return os.NewSyscallError("fdatasync", err)
		}
	}
}
