package disk

import (
	"errors"
	"os"
	"syscall"
)

// syncData flushes a file but not its timestamps, which would cost a commit of the file
// system's own journal.
func syncData(f *os.File) error {
	for {
		if err := syscall.Fdatasync(int(f.Fd())); !errors.Is(err, syscall.EINTR) {
			return os.NewSyscallError("fdatasync", err)
		}
	}
}
