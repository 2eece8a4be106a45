package disk

import (
	"testing"

	"golang.org/x/sys/unix"
)

func TestFreeRoomIsCountedInFragments(t *testing.T) {
	for name, fs := range map[string]unix.Statfs_t{
		"ext4":             {Bsize: 4096, Frsize: 4096, Bavail: 10, Blocks: 100},
		"virtiofs":         {Bsize: 1 << 20, Frsize: 4096, Bavail: 10, Blocks: 100},
		"no fragment size": {Bsize: 4096, Bavail: 10, Blocks: 100},
	} {
		if free, total := bytesOf(&fs); free != 10*4096 || total != 100*4096 {
			t.Errorf("%s: %d of %d bytes are free", name, free, total)
		}
	}
}
