package disk

import (
	"errors"
	"os"
	"path/filepath"
	"runtime"
)

// Sync makes the contents of a file in the data directory durable.
func (db *DB) Sync(f *os.File) error {
	return WrapFull(db.Watch(func() error {
		if db.device != nil {
			return db.device.Flush(f)
		}
		return f.Sync()
	}))
}

// WriteFile writes a file that only its owner can read. The file appears complete and durable,
// or not at all.
func (db *DB) WriteFile(path string, content []byte) error {
	f, err := os.CreateTemp(filepath.Dir(path), "."+filepath.Base(path))
	if err != nil {
		return err
	}
	_, err = f.Write(content)
	if err = errors.Join(err, db.Sync(f), f.Close()); err == nil {
		err = os.Rename(f.Name(), path)
	}
	if err != nil {
		return errors.Join(err, os.Remove(f.Name()))
	}
	return db.SyncDir(filepath.Dir(path))
}

// SyncDir makes the names in a directory durable. Windows has no such call,
// and journals them itself.
func (db *DB) SyncDir(dir string) error {
	if runtime.GOOS == "windows" {
		return nil
	}
	f, err := os.Open(dir)
	if err != nil {
		return err
	}
	defer f.Close()
	return db.Sync(f)
}
