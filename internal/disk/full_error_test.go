package disk

import (
	"errors"
	"fmt"
	"io/fs"
	"testing"
)

func TestAFullDiskIsKnownByItsErrorAndNotByAFileName(t *testing.T) {
	for _, full := range fullErrors {
		write := &fs.PathError{Op: "write", Path: "michord.db", Err: full}
		misnamed := &fs.PathError{Op: "open", Path: "/mnt/" + full.Error() + "/michord.db", Err: fs.ErrPermission}
		for _, c := range []struct {
			err  error
			want bool
		}{
			{nil, false},
			{write, true},
			{errors.Join(fs.ErrClosed, fmt.Errorf("commit: %w", write)), true},
			{errors.New("file resize error: " + write.Error()), true},
			{errors.Join(errors.New("mmap allocate error: truncate: "+write.Error()), fs.ErrClosed), true},
			{misnamed, false},
			{errors.New("file resize error: " + misnamed.Error()), false},
		} {
			if got := isFull(c.err); got != c.want {
				t.Errorf("isFull(%v) = %v", c.err, got)
			}
		}
	}
}
