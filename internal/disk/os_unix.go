//go:build linux || darwin || freebsd

package disk

import (
	"errors"
	"math/bits"
	"os"

	"golang.org/x/sys/unix"
)

// lockDir keeps other processes out of dir until the result is closed. It writes nothing.
func lockDir(dir string) (*os.File, error) {
	f, err := os.Open(dir)
	if err != nil {
		return nil, err
	}
	// Where a file system cannot lock a directory, bbolt's lock on its file remains.
	if err := unix.Flock(int(f.Fd()), unix.LOCK_EX|unix.LOCK_NB); errors.Is(err, unix.EWOULDBLOCK) {
		_ = f.Close()
		return nil, errInUse
	}
	return f, nil
}

// unlockFile releases bbolt's lock, which closing a file that is mapped would not.
func unlockFile(f *os.File) { _ = unix.Flock(int(f.Fd()), unix.LOCK_UN) }

// mapFile maps at least size bytes of f for reading, with room for it to grow. It
// returns nil if there is not enough address space.
func mapFile(f *os.File, size int64) []byte {
	if bits.UintSize < 64 {
		return nil
	}
	mapped, err := unix.Mmap(int(f.Fd()), 0, int(max(2*size, 1<<30)), unix.PROT_READ, unix.MAP_SHARED)
	if err != nil {
		return nil
	}
	_ = unix.Madvise(mapped, unix.MADV_RANDOM)
	return mapped
}

func unmapFile(mapped []byte) {
	if mapped != nil {
		_ = unix.Munmap(mapped)
	}
}

// prefetch has the kernel start to read a part of a mapping.
func prefetch(part []byte) { _ = unix.Madvise(part, unix.MADV_WILLNEED) }
