package objects

import (
	"errors"
	"os"
	"path/filepath"
	"runtime"
)

// needsRoot reports whether files must be opened, renamed and removed through an os.Root.
//
// A body may be dropped or replaced while readers have its file open. Windows allows
// that only if they opened it with FILE_SHARE_DELETE, and replaces an open file
// only in a rename with POSIX semantics. The methods of os.Root do both, and the
// plain functions of package os do neither. Elsewhere the plain ones are used,
// since they are cheaper and follow an operator's symbolic links.
const needsRoot = runtime.GOOS == "windows"

func (f *fileStore) open(path string) (file *os.File, err error) {
	err = f.watch(func() error {
		if f.useRoot {
			file, err = os.OpenInRoot(f.db.Dir(), f.relative(path))
		} else {
			file, err = os.Open(path)
		}
		return err
	})
	return file, err
}

func (f *fileStore) rename(from, to string) error {
	return f.watch(func() error {
		if !f.useRoot {
			return os.Rename(from, to)
		}
		return f.inRoot(func(root *os.Root) error { return root.Rename(f.relative(from), f.relative(to)) })
	})
}

func (f *fileStore) unlink(path string) error {
	return f.watch(func() error {
		if !f.useRoot {
			return os.Remove(path)
		}
		return f.inRoot(func(root *os.Root) error { return root.Remove(f.relative(path)) })
	})
}

func (f *fileStore) inRoot(op func(*os.Root) error) error {
	root, err := os.OpenRoot(f.db.Dir())
	if err != nil {
		return err
	}
	return errors.Join(op(root), root.Close())
}

func (f *fileStore) relative(path string) string {
	name, _ := filepath.Rel(f.db.Dir(), path) // every path here is built on that directory
	return name
}
